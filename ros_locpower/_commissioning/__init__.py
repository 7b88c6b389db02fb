"""What is done before a site runs: its coverage, and the calibration of its links."""
