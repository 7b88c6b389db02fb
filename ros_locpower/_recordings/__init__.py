"""Bags and tables to ranges, odometry, poses and the truth. Nothing else reads a recording."""

from ros_locpower._recordings.read import read_recording
from ros_locpower._recordings.recording import Choices, Journey, Recording

__all__ = ["Choices", "Journey", "Recording", "read_recording"]
