"""Which radio is each anchor's, and on which port it is now. The same serves a single tag."""

import math
import os
import threading
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ros_locpower._driver.persistence import RecordError, Records, record_name
from ros_locpower._radios.base import RadioError
from ros_locpower._site import AgentTag, Station

STABLE_NAMES = Path("/dev/serial/by-id")
# A radio's records go by its id, so a few lost replies must not make it a new, nameless one.
_TRIES_FOR_AN_IDENTITY = 5
_SEARCH_TIME, _SIGHTING_LASTS = 1.5, 5.0  # Seconds.


def same_port(one: str, other: str) -> bool:
    return one == other or os.path.realpath(one) == os.path.realpath(other)


def stated_identity_error(anchor: Station, identity: str | None) -> str:
    """Why this radio is not the one that the site file names."""
    stated = anchor.options.identity
    if stated is None or stated.lower() == (identity or "").lower():
        return ""
    return f"the radio's identity is {identity or 'unknown'}, and the site expects {stated}"


class Discovery:
    """An anchor keeps its radio when ports are renumbered. A new radio on its port replaces it."""

    def __init__(self, anchors: Sequence[Station], records: Records, stable_names: Path) -> None:
        self._anchors = anchors
        self._records = records
        self._stable_names = stable_names
        self._lock = threading.Lock()
        self._expected = {anchor.id: self._on_record(anchor) for anchor in anchors}
        self._last_seen: dict[str, str] = {}  # By anchor id, like the next.
        self._stable_name: dict[str, str] = {}
        self._seen_at: dict[str, float] = {}
        self._new_since: dict[str, float] = {}
        self._nameless: Counter[str] = Counter()
        self._displaced: set[str] = set()  # Anchors that found another's radio in place of theirs.

    def leads(self, anchor: Station) -> list[str]:
        """Where its radio may be besides its own port, if it can be told from the others."""
        with self._lock:
            if self._owners(self._expected[anchor.id]) != [anchor.id]:
                return []
            known = (self._stable_name, self._last_seen)
            leads = [ports[anchor.id] for ports in known if anchor.id in ports]
            if anchor.id in self._displaced:
                leads += self._ports_like(anchor)
            return leads

    def admit(self, anchor: Station, identity: str | None, port: str) -> None:
        """Raise RadioError unless the radio found on this port is the anchor's."""
        radio = _radio_name(anchor, identity)
        with self._lock:
            owners = self._owners(radio)
            self._sighted(owners, port)
            is_new = radio != self._expected[anchor.id]
            if is_new and owners and self._expected[anchor.id]:
                self._displaced.add(anchor.id)
                raise RadioError(f"radios are swapped: {port} has that of anchor {owners[0]}")
            if error := stated_identity_error(anchor, identity):
                raise RadioError(error)
            self._nameless[anchor.id] = 0 if radio else self._nameless[anchor.id] + 1
            if is_new and 0 < self._nameless[anchor.id] < _TRIES_FOR_AN_IDENTITY:
                raise RadioError(f"the radio on {port} does not tell its identity")
            if (
                is_new
                and not same_port(port, anchor.port or "")
                and not self._is_spare(anchor, port)
            ):
                raise RadioError(f"its radio has left {port}")
            if is_new and radio and self._may_yet_find_its_own(anchor, port):
                raise RadioError(f"{port} has a new radio; looking for its old one first")
            self._new_since.pop(anchor.id, None)
            self._expected[anchor.id], self._last_seen[anchor.id] = radio, port
            self._displaced.discard(anchor.id)
            if stable_name := self._stable_name_of(port):
                self._stable_name[anchor.id] = stable_name
        if is_new:
            with suppress(RecordError):  # Then a swap is noticed only within this run.
                self._records.save(_kind(anchor), record_name(anchor, None), radio or "")

    def _is_spare(self, anchor: Station, port: str) -> bool:
        """Whether a new radio on another's port can, by elimination, only be this anchor's."""
        named = [each.id for each in self._anchors if each.port == port]
        moved = all(self._last_seen.get(each, port) != port for each in named)
        return bool(named) and moved and self._displaced == {anchor.id}

    def _may_yet_find_its_own(self, anchor: Station, port: str) -> bool:
        """Ports may have been renumbered as well, which the other ports' threads will soon show."""
        if not self._expected[anchor.id] or len(set(self._ports_like(anchor))) < 2:
            return False
        now = time.monotonic()
        just_seen = now - self._seen_at.get(anchor.id, -math.inf) < _SIGHTING_LASTS
        elsewhere = just_seen and self._last_seen[anchor.id] != port
        return elsewhere or now - self._new_since.setdefault(anchor.id, now) < _SEARCH_TIME

    def _sighted(self, owners: list[str], port: str) -> None:
        """These anchors' radio is on this port, so whoever else would look there must search."""
        own_ports = {each.port for each in self._anchors if each.id in owners}
        for other in self._anchors if owners else ():
            if other.port not in own_ports and port in (other.port, self._last_seen.get(other.id)):
                self._displaced.add(other.id)
        self._last_seen.update(dict.fromkeys(owners, port))
        self._seen_at.update(dict.fromkeys(owners, time.monotonic()))

    def _ports_like(self, anchor: Station) -> list[str]:
        """Our ports with the same make of radio. Those in use are locked, which a URL cannot be."""
        ports = (each.port or "" for each in self._anchors if each.radio == anchor.radio)
        return [port for port in ports if "://" not in port]

    def _owners(self, radio: str | None) -> list[str]:
        return [
            anchor for anchor, expected in self._expected.items() if radio and expected == radio
        ]

    def _on_record(self, anchor: Station) -> str | None:
        if anchor.options.identity is not None:
            return _radio_name(anchor, anchor.options.identity)
        with suppress(RecordError):
            return self._records.load(_kind(anchor), record_name(anchor, None), str) or None
        return None

    def _stable_name_of(self, port: str) -> str | None:
        with suppress(OSError):
            names = map(str, self._stable_names.iterdir())
            return next((name for name in names if same_port(name, port)), None)
        return None


def _kind(station: Station) -> str:
    return "tags" if isinstance(station, AgentTag) else "anchors"


def _radio_name(anchor: Station, identity: str | None) -> str | None:
    return record_name(anchor, identity.lower()) if identity else None
