"""Pozyx Creator."""
