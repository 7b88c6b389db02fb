# One epoch's decision. An anchor that no fresh command names is on at its ceiling.
std_msgs/Header header
string controller  # Unique to one run of one controller.
uint64 sequence    # Rises with every command of that run.
bool sufficient    # The check passed for every agent on exactly these powers.
bool shadow        # For display only: drivers ignore it.
AnchorPower[] anchors
