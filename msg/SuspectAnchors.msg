# The anchors whose ranges contradict the site file. A localiser should not use them.
# Sent each second, and on change.
std_msgs/Header header
string[] anchor_ids
