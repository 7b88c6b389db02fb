"""The nodes of a real site."""
