"""A simulated world for the closed loop: robots and a UWB channel."""
