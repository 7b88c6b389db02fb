# The anchors that one driver owns.
std_msgs/Header header
string driver
bool watchdog_active  # Some anchors are at their ceiling for want of a fresh command.
AnchorState[] anchors
