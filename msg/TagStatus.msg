# One robot's tag. The stamp is the sending time, by which the controller judges the robot's clock.
std_msgs/Header header
string agent
bool working         # False until the radio is found, and while it is dead: see `cause`.
bool following       # It ranges by the schedule. False: by itself, in its own slot.
float64 ceiling_dbm  # The most that it will transmit.
bool clock_fault     # Schedules show that its clock is too far off for turns.
float64 lateness     # Seconds by which its host is often late for a turn. It asks for longer ones.
string cause         # What is wrong. Empty if all is well.
