"""Allocation among real radios' power levels, for the controller."""
