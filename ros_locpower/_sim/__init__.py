"""A simulated world for the controller: robots, a UWB channel and an EKF."""
