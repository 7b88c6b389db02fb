"""The nodes that stand in for robots and radios."""
