"""How a FiRa responder finds a tag and keeps to it, after the sources of Qorvo's Linux stack."""

import math

SLOT = 0.002
_SILENT_BLOCKS = 4
_TOLERANCE = 100e-6  # Of the time since it last heard the tag.


def round_length(responders: int) -> float:
    return (4 + 2 * responders) * SLOT


class Responder:
    """It locks on to any control frame of its session, even one that does not list it."""

    def __init__(self, since: float, block: float, *, locks: bool = True) -> None:
        self._since, self._block, self._locks = since, block, locks
        self._locked_at = -math.inf

    def hear(self, time: float, length: float) -> bool | None:
        """Whether it can take part in a round that starts now. None if it is not listening."""
        if time < self._since:
            return None
        if not self._locks:
            return True
        silence, block = time - self._locked_at, self._block
        search = max(self._since, self._locked_at + (_SILENT_BLOCKS + 1) * block - SLOT)
        if time < search:
            if abs(silence - round(silence / block) * block) > _TOLERANCE * silence:
                return None
            self._locked_at = time
            return True
        self._locked_at = time
        return (time - search) % block + length <= block + SLOT + 1e-9  # Or else it only locks.
