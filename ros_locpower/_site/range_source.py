"""Where another driver's ranges are, and how its messages are laid out."""

from ros_locpower._files.fields import Strict, Text


class RangeSource(Strict):
    topic: Text
