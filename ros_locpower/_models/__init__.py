"""Models of the world: links, information, regions and the shared channel."""
