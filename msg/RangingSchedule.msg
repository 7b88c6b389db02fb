# Who ranges with whom, and when. Each epoch repeats every turn that is not over yet.
std_msgs/Header header
string controller       # As in PowerCommand.
uint64 sequence         # That of the same epoch's PowerCommand.
bool shadow             # For display only: tags and drivers ignore it.
float64 valid_for       # Seconds. A tag that hears nothing newer by then ranges by itself.
string[] agents         # These range only in their turns. Any other tag ranges by itself.
string[] timed_anchors  # If commanded on, these need to be on only around their turns.
Turn[] turns            # By start.
