"""Fitting the link model to measured ranges."""
