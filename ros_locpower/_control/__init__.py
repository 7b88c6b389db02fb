"""One epoch: estimates and anchor health in, a command out. Time is an argument."""
