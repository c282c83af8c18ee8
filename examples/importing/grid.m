function mpc = grid
% Three buses in a ring. The cheap generator's direct line to the load is too small.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1  3   0   0  0  0  1  1  0  138  1  1.05  0.95;
  2  2   0   0  0  0  1  1  0  138  1  1.05  0.95;
  3  1  90  20  0  0  1  1  0  138  1  1.05  0.95;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1  0  0  50  -50  1  100  1  120  0;
  2  0  0  50  -50  1  100  1   80  0;
];

% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
  1  2  0.01  0.1  0.02   0  0  0  0  0  1  -360  360;
  1  3  0.01  0.1  0.02  50  0  0  0  0  1  -360  360;
  2  3  0.01  0.1  0.02   0  0  0  0  0  1  -360  360;
];

% model startup shutdown n c1 c0
mpc.gencost = [
  2  0  0  2  18  0;
  2  0  0  2  24  0;
];
