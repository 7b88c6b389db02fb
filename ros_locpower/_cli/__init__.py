"""The locpower command: arguments in, text out."""
