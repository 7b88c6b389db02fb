"""Emulated radios, written from the vendors' documents and firmware and not from our own codecs."""
