function mpc = town
% A balanced 11 kV feeder, written in kW and ohms and converted at the end.
mpc.version = '2';
mpc.baseMVA = 10;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1  3    0    0  0  0  1  1  0  11  1  1.05  0.95;
  2  1  400  150  0  0  1  1  0  11  1  1.05  0.95;
  3  1  600  200  0  0  1  1  0  11  1  1.05  0.95;
  4  1  250  100  0  0  1  1  0  11  1  1.05  0.95;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1  0  0  10  -10  1  10  1  10  0;
];

% from to r x b rateA rateB rateC ratio angle status
mpc.branch = [
  1  2  0.6  0.9  0  0  0  0  0  0  1;
  2  3  1.2  0.8  0  1  0  0  0  0  1;
  2  4  0.9  0.6  0  0  0  0  0  0  1;
  3  4  2.0  2.0  0  0  0  0  0  0  0;  % an open tie
];

define_constants;
ohms = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) / 1000;
