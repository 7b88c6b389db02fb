"""Where to hang anchors: the spots that there are, and the fewest of them that will do."""
