"""The closed loop without ROS, which a simulated world or a recording feeds."""
