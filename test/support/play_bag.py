"""Publishes a bag and `/clock` over DDS, as `ros2 bag play BAG --clock` does.

rosbag2 is not among the PyPI wheels. This takes the arguments that our launch file gives it.
"""

import argparse
import time
from importlib import import_module

import rclpy
from rclpy.time import Time
from rosbags.rosbag2 import Reader
from rosgraph_msgs.msg import Clock


def play_once(reader, publishers, clock, rate):
    began = time.monotonic()
    for connection, stamp, data in reader.messages():
        while (now := reader.start_time + round((time.monotonic() - began) * rate * 1e9)) < stamp:
            clock.publish(Clock(clock=Time(nanoseconds=now).to_msg()))
            time.sleep(0.01)
        publishers[connection.topic].publish(bytes(data))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("bag")
    parser.add_argument("--clock", type=float, required=True)
    parser.add_argument("--rate", type=float, default=1.0)
    parser.add_argument("--delay", type=float, default=0.0)
    parser.add_argument("--loop", action="store_true")
    parser.add_argument("--remap", nargs="+", default=[])
    options = parser.parse_args()
    rclpy.init(args=["--ros-args", *(word for rule in options.remap for word in ("-r", rule))])
    node = rclpy.create_node("player")
    clock = node.create_publisher(Clock, "/clock", 1)
    with Reader(options.bag) as reader:
        publishers = {}
        for connection in reader.connections:
            package, _, kind = connection.msgtype.split("/")
            message_type = getattr(import_module(f"{package}.msg"), kind)
            publishers[connection.topic] = node.create_publisher(message_type, connection.topic, 10)
        time.sleep(options.delay)
        while rclpy.ok() and not any(each.get_subscription_count() for each in publishers.values()):
            time.sleep(0.05)
        play_once(reader, publishers, clock, options.rate)
        while options.loop:
            play_once(reader, publishers, clock, options.rate)


if __name__ == "__main__":
    main()
