"""Finding the anchors from one drive."""
