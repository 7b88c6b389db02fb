"""Feeding the controller from a recorded bag."""
