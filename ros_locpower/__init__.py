"""Keep a robot fleet localised with as little UWB transmission as possible.

The names in `__all__` here and in `ros_locpower.radios`, and the messages, are the whole public
Python interface. Every module whose name starts with an underscore is private.
"""

from pkgutil import extend_path

# A checkout on the path would otherwise hide the installed, generated `ros_locpower.msg`.
__path__ = extend_path(__path__, __name__)
