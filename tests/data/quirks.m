function mpc = quirks
% Six buses with one quirk per row. Its branches, in order: a charged line, a series capacitor, an unrated line,
% a tapped and charged transformer, a phase shifter given from its low-voltage side, an untapped link between
% voltage levels, an open line, a line to an isolated bus, and a line with only an emergency rating.
mpc.version = '2';
mpc.baseMVA = 50;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	10	3	0	0	0	0	1	1	0	220	1	1.1	0.9;
	20	2	40.5	10	0	0	1	1	0	220	1	1.1	0.9;
	35	1	-15	0	4	6	1	1	0	220	1	1.1	0.9;
	7	1	60	15	0	0	2	1	0	110	1	1.1	0.9;
	50	1	30	5	0	-2	2	1	0	110	1	1.1	0.9;
	60	4	9	0	0	0	2	1	0	110	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	10	11	0	90	-90	1.05	100	0	500	0;
	10	50	0	90	-90	1.01	100	1	120	10;
	10	20	0	90	-90	1.02	100	1	150	0;
	20	35	0	90	-90	1.01	100	1	200	5;
	60	9	0	90	-90	1	100	1	30	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	10	20	0.004	0.04	0.03	100	110	130	0	0	1	-360	360;
	20	35	0	-0.01	0	90	0	0	0	0	1	-360	360;
	10	35	0.006	0.06	0.02	0	0	0	1	0	1	-360	360;
	35	7	0.002	0.05	0.08	80	0	100	0.95	0	1	-360	360;
	50	20	0.001	0.07	-0.02	70	0	0	1.04	3	1	-360	360;
	7	10	0.003	0.09	0.04	60	0	60	0	0	1	-360	360;
	7	50	0.01	0.03	0.01	50	0	0	0	0	0	-360	360;
	50	60	0.01	0.03	0.01	50	0	0	0	0	1	-360	360;
	7	50	0.01	0.08	0.01	0	0	45	0	0	1	-360	360;
];

%	model	startup	shutdown	n	values
mpc.gencost = [
	2	0	0	2	99	1	0	0	0	0;
	2	0	0	3	0.02	12	100	0	0	0;
	1	0	0	3	20	500	60	1100	100	2100;
	2	0	0	4	0	0.01	30	7	0	0;
	2	0	0	1	5	0	0	0	0	0;
];
