"""A DWM3001CDK on Qorvo's UCI firmware, which speaks FiRa's binary command interface."""
