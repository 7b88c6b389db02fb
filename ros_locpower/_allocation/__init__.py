"""Link models, regions, cones, solvers and the check."""
