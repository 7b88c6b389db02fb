# What turns need beyond the site file's times, where a radio has fallen back on its host's timing.
# Sent with each status for as long as that lasts, and else not at all.
std_msgs/Header header
string agent         # Whose tag needs it. Empty: a driver's anchors do.
string[] anchor_ids  # Those anchors. Every tag of their make then gets the longer turns.
float64 overhead     # Seconds for each turn.
