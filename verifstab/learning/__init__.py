"""Learning a gain from trajectories: the data, the ADP method, the simulator and the statistical evidence."""
