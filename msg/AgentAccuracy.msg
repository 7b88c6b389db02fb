# One agent's requirement, and what this epoch's command guarantees it.
uint8 NO_POSE=0           # No usable pose: every anchor is on for it.
uint8 PRIOR_SUFFICIENT=1  # It needs no anchor.
uint8 CERTIFIED=2         # The commanded anchors meet its requirement.
uint8 UNREACHABLE=3       # No available anchors can: it gets the best there is.
uint8 OVER_BUDGET=4       # The site's power budget stands in the way.
uint8 PARKED=5            # Silent for longer than its `parked_after`: it holds no anchor on.

string id
float64 required   # Metres RMS.
float64 certified  # Metres RMS, anywhere in its region. Infinite if nothing is known.
uint8 reason
string detail      # The reason in words.
