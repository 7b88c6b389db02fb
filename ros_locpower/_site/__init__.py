"""The site file, read and validated once into frozen values."""

from ros_locpower._site.load import load_site
from ros_locpower._site.schema import Transform, Wall
from ros_locpower._site.site import Agent, AgentTag, Anchor, Site, Station

__all__ = ["Agent", "AgentTag", "Anchor", "Site", "Station", "Transform", "Wall", "load_site"]
