# One anchor's state, as read back from its radio.
uint8 UNKNOWN=0  # Not reached yet.
uint8 OFF=1
uint8 WAKING=2   # Switched on, and not yet ranging.
uint8 ON=3
uint8 LOWEST=4   # Asked to be off, which this radio cannot be: ranging at its lowest power.
uint8 DEAD=5     # Unreachable or disobedient: see `cause`.

string id
uint8 state
float64 power_dbm    # Confirmed power while WAKING, ON or LOWEST, else 0.
float64 ceiling_dbm  # The most that the driver will give this anchor.
bool can_turn_down   # False while the radio must stay at its ceiling.
bool can_switch_off  # False while it must stay on: an initiator, a spent flash budget.
string cause         # What is wrong, or why the state is not the one commanded. Empty if all is well.
