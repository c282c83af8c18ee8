function matpower_iso(varargin)
% MATPOWER's DC optimal power flow as the ISO, and a template for programs in MATLAB or Octave.
%
%   export MATPOWER=/path/to/matpower
%   isodso conform --cases 20 -- octave-cli --path examples/conformance --eval matpower_iso
%
% Any arguments go to mpoption, as in --eval "matpower_iso('glpk.opts.presol', 0)".
% For your own program, replace clear_market. The rest reads and writes the protocol.

if ~isempty(getenv('MATPOWER'))
    for folder = {'lib', 'mips/lib', 'mp-opt-model/lib', 'mptest/lib'}
        addpath(fullfile(getenv('MATPOWER'), folder{1}));
    end
end
options = mpoption('verbose', 0, 'out.all', 0, varargin{:});

while true
    try
        % Octave's fgetl would wait for the first byte of the next request.
        request = jsondecode(input('', 's'));
    catch
        return
    end
    try
        if strcmp(request.op, 'hello')
            reply = sprintf(['"protocol": 1, "name": "MATPOWER", "version": "%s", ' ...
                '"ops": ["clear"], "features": ["quadratic", "phase_shift"], ' ...
                '"limits": {"without": ["text_ids"]}'], mpver());
        else
            reply = clear_market(request.transmission, request.bids, options);
        end
    catch problem
        reply = refusal('error', problem.message);
    end
    fprintf('{"seq": %d, %s}\n', request.seq, reply);
    if exist('OCTAVE_VERSION', 'builtin')
        fflush(stdout);
    end
end
end

function reply = clear_market(grid, bids, options)
% Each block of an offer is a MATPOWER generator, and so is each bid, with a piecewise linear cost.
define_constants;
units = grid.generators;
if any(arrayfun(@(line) isequal(line.limit_mw, 0), grid.lines))
    reply = refusal('unsupported', 'MATPOWER reads a line limit of 0 as no limit');
    return
end

mpc = struct('version', '2', 'baseMVA', grid.base_mva);
count = numel(grid.buses);
mpc.bus = repmat([0 PQ 0 0 0 0 1 1 0 100 1 1.1 0.9], count, 1);
mpc.bus(:, BUS_I) = 1:count;
mpc.bus(:, PD) = [grid.buses.load_mw];
mpc.bus(1, BUS_TYPE) = REF;
mpc.branch = zeros(numel(grid.lines), ANGMAX);
for k = 1:numel(grid.lines)
    line = grid.lines(k);
    % A null limit is decoded as [], whose sum is 0.
    mpc.branch(k, [F_BUS T_BUS BR_X RATE_A SHIFT BR_STATUS ANGMIN ANGMAX]) = [ ...
        str2double({line.from, line.to}), line.x_pu, sum(line.limit_mw), line.shift_deg, 1, -360, 360];
end

% A row of `offers` is [owner, bus, least MW, most MW].
offers = zeros(0, 4);
costs = {};
for k = 1:numel(units)
    unit = units(k);
    offers(end + 1, :) = [k, str2double(unit.bus), unit.min_mw, unit.min_mw];
    costs{end + 1} = [POLYNOMIAL 0 0 3 0 0 unit.min_cost];
    for block = reshape(unit.blocks, 1, [])
        offers(end + 1, :) = [k, str2double(unit.bus), 0, block.mw];
        costs{end + 1} = [POLYNOMIAL 0 0 3 block.slope / 2 block.price 0];
    end
end
for k = 1:numel(bids)
    points = bids(k).curve;
    offers(end + 1, :) = [numel(units) + k, str2double(bids(k).bus), points(1, 1), points(end, 1)];
    if size(points, 1) == 1
        costs{end + 1} = [POLYNOMIAL 0 0 3 0 0 points(1, 2)];
    else
        costs{end + 1} = [PW_LINEAR 0 0 size(points, 1) reshape(points', 1, [])];
    end
end
mpc.gen = zeros(numel(costs), APF);
mpc.gen(:, [GEN_BUS PMIN PMAX]) = offers(:, 2:4);
mpc.gen(:, [VG MBASE GEN_STATUS]) = 1;
mpc.gencost = zeros(numel(costs), COST);
for k = 1:numel(costs)
    mpc.gencost(k, 1:numel(costs{k})) = costs{k};
end

result = rundcopf(mpc, options);
if ~result.success
    % MATPOWER does not say whether the market or the solver is to blame.
    reply = '"status": "infeasible"';
    return
end
lmp = result.bus(:, LAM_P);
mw = accumarray(offers(:, 1), result.gen(:, PG));
prices = arrayfun(@(bus) sprintf('"%d": %.17g', bus, lmp(bus)), 1:count, 'UniformOutput', false);
reply = sprintf('"status": "optimal", "cost": %.17g, "lmp": {%s}, "generators": {%s}, "dsos": {%s}', ...
    result.f, strjoin(prices, ', '), awards(units, mw, lmp), awards(bids, mw(numel(units) + 1:end), lmp));
end

function text = awards(units, mw, lmp)
% Written by hand, since an id need not be a valid name for a struct's field.
entries = cell(1, numel(units));
for k = 1:numel(units)
    entries{k} = sprintf('%s: {"mw": %.17g, "payment": %.17g}', ...
        jsonencode(units(k).id), mw(k), mw(k) * lmp(str2double(units(k).bus)));
end
text = strjoin(entries, ', ');
end

function reply = refusal(status, message)
reply = sprintf('"status": "%s", "message": %s', status, jsonencode(message));
end
