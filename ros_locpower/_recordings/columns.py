"""The headers that each column goes by. Of a column's, the first that a table has is read."""

from ros_locpower._files.headers import Columns

DISTANCES = ("distance", "range", "dist", "rng")
LEVELS = ("rssi", "rss", "rx_power", "rxpower", "rx_level", "received_power", "rx_pwr", "rsl")
_TRUE = ("true", "ground_truth", "groundtruth", "gt", "truth", "actual", "real", "reference", "ref")
_MEASURED = ("measured", "meas", "estimated", "est", "uwb", "raw")
_CLOCKS = ("ros", "host", "system", "unix", "epoch", "elapsed", "relative", "rel", "pc", "local")


def _joined(kinds: tuple[str, ...], things: tuple[str, ...]) -> list[str]:
    return [name for a in kinds for b in things for name in (f"{a}_{b}", f"{b}_{a}")]


_COMMON = {
    "time": [
        *("time", "t", "timestamp", "time_stamp", "stamp", "ts", "datetime", "date_time"),
        *_joined(_CLOCKS, ("time", "timestamp")),
        *("rosbag_timestamp", "header_stamp", "sec", "secs", "seconds", "elapsed", "epoch"),
        *("uptime", "millis", "micros", "ms", "date"),
    ],
    "nanoseconds": ["nanosec", "nsec", "nsecs"],
    "date": ["date"],
    "tag": [
        *("tag_id", "tag", "tagid", "tag_name", "tag_address", "initiator", "initiator_id"),
        *("from_id", "from", "source_id", "src", "requester_id", "robot", "robot_id", "agent"),
    ],
}
_HEADING = {
    "yaw": ["yaw", "theta", "heading", "psi", *_joined((*_TRUE, "odom", "pose"), ("yaw", "theta"))],
    **{
        f"q{axis}": [f"q{axis}", *_joined(("orientation", "q", "quat", "rotation"), (axis,))]
        for axis in "xyzw"
    },
}

RANGES: Columns = {
    **_COMMON,
    "true": ["true", "truth", *_joined(_TRUE, DISTANCES), "ground_truth", "groundtruth", "gt"],
    "range": [
        *("range", "measured", *_joined(_MEASURED, DISTANCES)),
        *("rng", "distance", "dist", "dis", "distance_from_tag", "r", "d"),
    ],
    "rssi": [*LEVELS, "received", "rx_rssi"],
    "power": ["power", "tx_power", "txpower", "transmit_power"],
    "anchor": [
        *("anchor_id", "anchor", "anchorid", "anchor_number", "anchor_name", "anchor_address"),
        *("responder", "responder_id", "to_id", "to", "destination_id", "dst", "remote_id"),
        *("beacon_id", "beacon", "id", "address", "addr", "module_id", "node_id", "frame_id"),
    ],
    "link": ["link", "link_id", "setup", "location_id", "position_id"],
    "tx_count": ["tx_count"],
    "rx_count": ["rx_count"],
    **{axis: [*_joined((*_TRUE, "tag", "pos", "position"), (axis,)), axis] for axis in "xyz"},
    **{f"anchor_{axis}": _joined(("anchor",), (axis,)) for axis in "xyz"},
}
POSES: Columns = {
    **_COMMON,
    **_HEADING,
    **{
        axis: [
            axis,
            *_joined((*_TRUE, "position", "pos", "translation", "point", "pose", "odom"), (axis,)),
            *(f"t{axis}", f"p{axis}", f"p_{axis}", f"tag_{axis}"),
        ]
        for axis in "xyz"
    },
    "frame": ["frame", "frame_id", "header_frame_id"],
}
ODOMETRY: Columns = {
    **POSES,
    "v": ["v", "speed", "linear_x", "vx", "v_x", "linear_velocity", "velocity", "vel", "linear"],
    "vy": ["linear_y", "vy", "v_y"],
    "vz": ["linear_z", "vz", "v_z"],
    "omega": ["omega", "w", "yaw_rate", "angular_z", "wz", "angular_velocity", "angular"],
}
KEYS = list(dict.fromkeys([*RANGES, *ODOMETRY]))
