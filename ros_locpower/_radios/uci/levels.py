"""Power levels through antenna sets.

A session picks a set, a set names a path, and a path has an index: quarter decibels under the
chip's maximum. Only `install` and `uninstall` write them, since each write rewrites the flash.
A path starts with the index 0, far over the legal limit, so no set may name one until its index
has been read back, and no index is written while a set names its path.
"""

from ros_locpower._radios.base import RadioError, read_twice
from ros_locpower._radios.capabilities import FACTORY_DBM, below_factory
from ros_locpower._radios.uci import codec
from ros_locpower._radios.uci.board import Board, RefusedError
from ros_locpower._radios.uci.codec import Op
from ros_locpower._radios.uci.options import ATTENUATIONS_DB

_STEPS_PER_DB, _WEAKEST = 4, 254
_PATHS = {1: 2, 2: 3}  # By set. Paths 0 and 1 are the board's own, for sending and receiving.
_INDEX = "ch9.ref_frame0.tx_power_index"
_OTHER_INDEX = "ch5.ref_frame0.tx_power_index"  # Not our channel, but it would start at 0 too.
_PATH_KEYS = ("transceiver", "port", "ch9.ant_delay", "ch9.pg_count", "ch9.pg_delay")
_SET_KEYS = ("tx_power_control", "rx_ants", "nb_rx_ants", "rx_ants_are_pairs")
_MARK, _MARKED = 3, 3  # This set names this path for as long as the levels are unconfirmed.
_FLASH_TIMEOUT = 2.0


def installed(board: Board, *, on_trial: bool = False) -> dict[float, int]:
    """The sets by their nominal power. One that is not weaker than the factory's is left out."""
    sets, factory = {FACTORY_DBM: 0}, _index_of(board, 0)
    is_trusted = on_trial or _path_of(board, _MARK) != _MARKED
    for number in _PATHS if factory and is_trusted else ():
        index = _index_of(board, number)
        if factory and index and len(index) == len(factory):
            steps = min(own - theirs for own, theirs in zip(index, factory, strict=True))
            if steps > 0:
                sets[below_factory(steps / _STEPS_PER_DB)] = number
    return sets


def has_spare_paths(board: Board) -> bool:
    return all(
        _get(board, f"ant{path}.{_INDEX}") and _path_of(board, number) is not None
        for number, path in _PATHS.items()
    )


def install(board: Board) -> None:
    """Safe to repeat and to cut short. The board must be idle. No driver uses them yet."""
    source, factory = _path_of(board, 0), _index_of(board, 0)
    if source in _PATHS.values() or _path_of(board, _MARK) == _PATHS[1]:
        raise RadioError("its antenna paths 2 and 3 are in use, so levels cannot be installed")
    if not factory or not has_spare_paths(board):
        raise RadioError("its firmware has no spare antenna paths and sets, so it has one level")
    for (number, path), decibels in zip(_PATHS.items(), ATTENUATIONS_DB, strict=True):
        wanted = {}
        for key in (_INDEX, _OTHER_INDEX, *_PATH_KEYS):
            if value := _get(board, f"ant{source}.{key}"):
                is_index = key in (_INDEX, _OTHER_INDEX)
                wanted[f"ant{path}.{key}"] = _lowered(value, decibels) if is_index else value
        indexes = (f"ant{path}.{key}" for key in (_INDEX, _OTHER_INDEX))
        if any(key not in wanted and _get(board, key) for key in indexes):
            raise RadioError("garbled replies: its factory power can no longer be read")
        for key in _SET_KEYS:
            if value := _get(board, f"ant_set0.{key}"):
                wanted[f"ant_set{number}.{key}"] = value
        if any(_get(board, key) != value for key, value in wanted.items()):
            _release(board, path, source)
            for key, value in wanted.items():
                _set(board, key, value)
    for number, path in {_MARK: _MARKED, **_PATHS}.items():
        if _path_of(board, number) is not None:
            _set(board, f"ant_set{number}.tx_ant_path", bytes([path]))


def confirm(board: Board) -> None:
    """Call once each level has been received as lower."""
    if _path_of(board, _MARK) == _MARKED and (source := _path_of(board, 0)) is not None:
        _set(board, f"ant_set{_MARK}.tx_ant_path", bytes([source]))


def uninstall(board: Board) -> None:
    """Point the sets at the factory's path. The spare paths stay weak."""
    source = _path_of(board, 0)
    for path in _PATHS.values():
        _release(board, path, source)


def _release(board: Board, path: int, source: int | None) -> None:
    for number in (*_PATHS, _MARK):
        if _path_of(board, number) == path and source is not None:
            _set(board, f"ant_set{number}.tx_ant_path", bytes([source]))


def _lowered(index: bytes, decibels: int) -> bytes:
    if max(index) + _STEPS_PER_DB * decibels > _WEAKEST:
        raise RadioError(f"its factory power is too low to go {decibels} dB under it")
    return bytes(each + _STEPS_PER_DB * decibels for each in index)


def _path_of(board: Board, number: int) -> int | None:
    value = _get(board, f"ant_set{number}.tx_ant_path")
    return value[0] if value else None


def _index_of(board: Board, number: int) -> bytes | None:
    path = _path_of(board, number)
    return None if path is None else _get(board, f"ant{path}.{_INDEX}")


def _get(board: Board, key: str) -> bytes | None:
    """None if the firmware has no such key."""

    def ask() -> bytes | None:
        try:
            reply = board.ask(Op.GET_CALIBRATION, codec.calibration(key))
        except RefusedError:
            return None
        if (value := codec.parse_calibration(key, reply)) is None and key.encode() not in reply:
            raise RadioError(f"garbled replies: the one to {key} names another key")
        return value

    return read_twice(ask)


def _set(board: Board, key: str, value: bytes) -> None:
    if _get(board, key) != value:
        board.ask(Op.SET_CALIBRATION, codec.calibration(key, value), _FLASH_TIMEOUT)
        if _get(board, key) != value:
            raise RadioError(f"the radio accepted {key}, and reads another value")
