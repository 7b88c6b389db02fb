from support.radios import rig  # noqa: F401
