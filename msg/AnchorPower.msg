# What one anchor is asked to do.
string id
bool on
float64 power_dbm  # Transmit power. Ignored when `on` is false.
