# One use of the channel: an agent ranges with these anchors, once each.
string agent                    # Empty: the driver of these anchors may talk to them over the air.
string[] anchor_ids
builtin_interfaces/Time start
float64 duration                # Seconds. The channel must be free again by then.
float64 power_dbm               # The tag's own. It never goes above its ceiling.
