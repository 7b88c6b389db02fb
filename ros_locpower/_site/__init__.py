"""The site file, read and validated once into frozen values."""

from ros_locpower._site.load import load_site
from ros_locpower._site.schema import Transform, Wall
from ros_locpower._site.site import Agent, Anchor, Site, Station, Tag

__all__ = ["Agent", "Anchor", "Site", "Station", "Tag", "Transform", "Wall", "load_site"]
