"""Real bags, written by rosbags."""

import os
from pathlib import Path

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from ros_locpower._recordings.bag import message_types

START = 1_700_000_000.0
STORE = message_types()


def public_data(name):
    """Recordings made by others, which are not ours to ship. See docs/architecture.md."""
    path = Path(os.environ.get("LOCPOWER_PUBLIC_DATA", "/nonexistent")) / name
    if not path.exists():
        pytest.skip(f"LOCPOWER_PUBLIC_DATA names no folder that holds {name}")
    return path


def make(kind, *fields, store=STORE, **named):
    return store.types[kind.replace("/", "/msg/")](*fields, **named)


def header(time, frame, store=STORE):
    stamp = make("builtin_interfaces/Time", *divmod(round(time * 1e9), 10**9), store=store)
    return make("std_msgs/Header", *([] if store is STORE else [0]), stamp, frame, store=store)


def pose_message(time, variance, x=5.0, y=4.0, frame="map", store=STORE):
    covariance = np.zeros((6, 6))
    covariance[:2, :2] = np.eye(2) * variance if np.isscalar(variance) else variance
    point = make("geometry_msgs/Point", x, y, 0.0, store=store)
    level = make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0, store=store)
    place = make("geometry_msgs/Pose", point, level, store=store)
    body = make("geometry_msgs/PoseWithCovariance", place, covariance.ravel(), store=store)
    kind = "geometry_msgs/PoseWithCovarianceStamped"
    return make(kind, header(time, frame, store), body, store=store)


def tf_message(time, parent, child, x, y, yaw=0.0):
    turn = make("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))
    transform = make("geometry_msgs/Transform", make("geometry_msgs/Vector3", x, y, 0.0), turn)
    stamped = make("geometry_msgs/TransformStamped", header(time, parent), child, transform)
    return make("tf2_msgs/TFMessage", [stamped])


def journey(seconds=12, store=STORE, stamp=lambda time: time, start=START):
    """A robot that is sure of itself for 3 s, unsure for 3 s, and so on, at 10 Hz."""
    for step in range(seconds * 10):
        time = start + step / 10
        variance = 0.04 if step // 30 % 2 else 1e-4
        x = 3.0 + step % 120 / 20
        yield time, "/r0/pose", pose_message(stamp(time), variance, x, store=store)


def write_bag(path, records, storage="MCAP", compression=None):
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    return fill(writer, records, STORE, STORE.serialize_cdr)


def write_ros1_bag(path):
    store = get_typestore(Stores.ROS1_NOETIC)
    return fill(rosbag1.Writer(path), journey(store=store), store, store.serialize_ros1)


def fill(writer, records, store, serialize):
    connections = {}
    with writer:
        for time, topic, message in records:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], round(time * 1e9), serialize(message, kind))
    return writer.path
