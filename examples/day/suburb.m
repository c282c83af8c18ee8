function mpc = suburb
% A balanced 11 kV feeder at its peak load, with a capacitor at bus 3. The figures are made up.
mpc.version = '2';
mpc.baseMVA = 10;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1  3  0    0     0  0    1  1  0  11  1  1.05  0.95;
  2  1  0.8  0.25  0  0    1  1  0  11  1  1.05  0.95;
  3  1  0.6  0.2   0  0.3  1  1  0  11  1  1.05  0.95;
  4  1  0.4  0.1   0  0    1  1  0  11  1  1.05  0.95;
  5  1  0.5  0.15  0  0    1  1  0  11  1  1.05  0.95;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1  0  0  10  -10  1.01  10  1  10  0;
];

% from to r x b rateA rateB rateC ratio angle status
mpc.branch = [
  1  2  0.06  0.08  0  0    0  0  0  0  1;
  2  3  0.12  0.08  0  0    0  0  0  0  1;
  3  4  0.18  0.1   0  0    0  0  0  0  1;
  2  5  0.08  0.05  0  0.6  0  0  0  0  1;
];
