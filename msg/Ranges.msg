# One round of UWB ranging by one agent.
std_msgs/Header header
AnchorRange[] ranges
