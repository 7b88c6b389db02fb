string anchor_id
float64 range         # Metres.
float64 variance      # Of the noise alone, in square metres: a link's bias is not in it.
float64 received_dbm
