"""From commands to radios: arbitration, the watchdog and commissioning. No ROS."""
