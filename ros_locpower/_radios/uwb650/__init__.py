"""NiceRF UWB650: a DW3000 behind an amplifier."""
