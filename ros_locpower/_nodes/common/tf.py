"""`TFMessage` and the QoS of its topics, on a stock ROS 2 and on the wheels, which lack tf2."""

import ctypes
import sys
from importlib.util import find_spec
from pathlib import Path

from rclpy.qos import DurabilityPolicy, QoSProfile

import ros_locpower

__all__ = ["STATIC_TF_QOS", "TF_QOS", "TFMessage"]

TF_QOS = QoSProfile(depth=100)
STATIC_TF_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def _offer_spare() -> None:
    """Make the tf2_msgs that our build has left importable."""
    for package in ros_locpower.__path__:
        spare = Path(package, "_spare")
        # The middleware opens these by name alone, which finds a library that is already loaded.
        for library in spare.glob("tf2_msgs/lib*_c.so"):
            ctypes.CDLL(str(library))
        if spare.is_dir():
            sys.path.append(str(spare))
            return


if find_spec("tf2_msgs") is None:
    _offer_spare()

from tf2_msgs.msg import TFMessage  # noqa: E402
