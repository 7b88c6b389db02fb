"""Judging a site before it runs, and a run afterwards."""
