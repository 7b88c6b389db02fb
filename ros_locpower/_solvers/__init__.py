"""Back ends for one conic program."""
