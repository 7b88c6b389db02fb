"""The site file, read and validated once into frozen values."""

from ros_locpower._site.load import load_site
from ros_locpower._site.schema import Agent, Transform, Wall
from ros_locpower._site.site import Anchor, Site

__all__ = ["Agent", "Anchor", "Site", "Transform", "Wall", "load_site"]
