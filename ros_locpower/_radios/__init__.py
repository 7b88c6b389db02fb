"""Each radio's codec, capabilities and emulator, and the supervision of ports."""
