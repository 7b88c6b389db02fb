"""The DWM3001CDK's command line, after the sources of SDK 0.1.1 and SDK 1.1.0."""

import math
import re
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from ros_locpower._models.medium import Exchange, Measurement
from ros_locpower._radios.emulation.air import FACTORY_DBM, ControlFrame
from ros_locpower._radios.emulation.emulator import BOOT_TIME, Emulator
from ros_locpower._radios.emulation.fira import Responder, round_length

_FINE_DB = [  # On channel 9, by fine gain.
    float(figure)
    for figure in """
    -25.5 -24.4 -23.0 -21.2 -19.7 -18.2 -17.2 -16.0 -15.1 -14.2 -13.5 -12.7 -12.1 -11.4 -10.9 -10.3
    -9.8 -9.3 -8.9 -8.4 -8.0 -7.6 -7.3 -6.9 -6.6 -6.3 -6.0 -5.7 -5.4 -5.1 -4.9 -4.6
    -4.3 -4.1 -3.9 -3.7 -3.5 -3.3 -3.2 -3.0 -2.8 -2.6 -2.4 -2.2 -2.1 -1.9 -1.8 -1.6
    -1.5 -1.4 -1.3 -1.1 -1.0 -0.9 -0.8 -0.7 -0.6 -0.5 -0.4 -0.3 -0.3 -0.2 -0.1 0.0
    """.split()  # noqa: SIM905
]
_COARSE_DB = [0, 3.2, 4.5, 5.0]
_OK = "ok\r\n"
_SWITCHING_TIME = 0.01  # Another task changes the application, after the command has answered.
_ROUND = 0.05

Results = list[tuple[int, Measurement | None]]


@dataclass
class _Session:
    """The firmware's defaults."""

    id: int = 42
    initiator: int = 0
    responders: list[int] = field(default_factory=lambda: [1])
    multi: bool = False
    block_ms: int = 200
    channel: int = 9

    @property
    def block(self) -> float:
        return max(self.block_ms / 1000, _ROUND)


def _json(text: str) -> str:
    return f"JS{len(text):04X}{text}\r\n"


def _atoi(text: str) -> int:
    digits = re.match(r"\d{1,9}", text)
    return int(digits[0]) if digits else 0


def _gain_db(word: int) -> float:
    return max(_FINE_DB[byte >> 2] + _COARSE_DB[byte & 3] for byte in word.to_bytes(4, "big"))


class _CommandLine(Emulator):
    """What the two SDKs share."""

    version: str
    idle_application: str
    idle_only: tuple[str, ...]
    error_start: str
    pause: float  # From its command until a session is on the air.
    wake_time: float  # Until a responder has found a tag with the usual block.

    def __init__(self, serial: int) -> None:
        super().__init__()
        self.serial = serial
        self.session = ""  # The line that started the last one.
        self.saved_session = ""
        self.starts_saved_session = False
        self.air.on_control_frame, self.air.on_ranged = self._hear_control, self._being_ranged
        self._responder: Responder | None = None
        self._parameters = _Session()
        self._sessions = self._count = 0
        self._now = -math.inf
        self._boot(-math.inf)

    def chatter(self) -> bytes:
        last = max(self._count - 1, 0)
        return self._report(last, [(0, Measurement(3.12, 0.0, 0.0))]).encode()

    def tick(self, now: float) -> bytes:
        self._now = now
        return super().tick(now)

    def end_session(self) -> None:
        """The tag ends the session. The application stays, and ranges no more."""
        if self.air.on:
            self._sessions += 1
            self.air.obey(False, self.air.power_dbm, self._now)
            self._print(self._session_ended())

    def _boot(self, now: float) -> None:
        self._application, self._typed = self.idle_application, ""
        self.air.boot(False, FACTORY_DBM, now, 0.0)
        if self.starts_saved_session:
            self._at(now + BOOT_TIME, self._start_saved_session)

    def _start_saved_session(self, now: float) -> None:
        commanded = self.air.highest_commanded_dbm
        self._run(self.saved_session, now)
        self._application = self.saved_session.split()[0]
        self.air.highest_commanded_dbm = commanded

    def _answer(self, data: bytes, now: float) -> bytes:
        output = data.decode("latin-1")  # The echo.
        *lines, typed = re.split(r"[\r\n]", self._typed + output.upper())
        self._typed = typed[-255:]
        for line in filter(str.strip, lines):
            if line.split()[0] == "STOP":
                output = ""  # It empties the output buffer, and the echo with it.
            output += self._run(line, now)
        return output.encode("latin-1", errors="replace")

    def _run(self, line: str, now: float) -> str:
        command = line.split()[0]
        if command in self.idle_only and self._application != self.idle_application:
            return f"{self.error_start}error  incompatible mode\r\n"
        if command == "STOP":
            self._start(self.idle_application, now)
            return "\r\n" + _OK
        if command in ("RESPF", "INITF"):
            try:
                parameters = self._scan(command, line)
            except ValueError as error:
                return f"{error}\r\nKO\r\n"
            self.session, self._parameters = line, parameters
            self._start(command, now)
            return self._dump(command == "INITF", parameters) + _OK
        if command == "SAVE":
            self.air.flash_writes += 1
            self._save()
            return _OK
        return self._run_own(command, line)

    def _save(self) -> None:
        self.saved_session = self.session

    def _start(self, application: str, now: float) -> None:
        if self.air.stubborn:
            return
        self._sessions += 1
        self._at(now + _SWITCHING_TIME, lambda _: setattr(self, "_application", application))
        running, session = application != self.idle_application, self._parameters
        finding = min(self.wake_time - self.pause, 2 * session.block)
        self.air.obey(running, self._power_dbm(), now, self.pause + finding)
        self._responder = None
        if not running:
            return
        self._count, self._last_ranged = 0, -math.inf
        self.air.network = (
            session.id,
            session.initiator,
            session.multi,
            session.block,
            session.channel,
        )
        if application == "INITF":
            self.air.address = session.initiator
            self._in_session(now + self.pause + _SWITCHING_TIME, self._start_round)
        else:
            self.air.address = session.responders[0]
            listens = self.air.ranging_from - finding + _SWITCHING_TIME
            self._responder = Responder(listens, session.block)
            self._in_session(now + self.pause + finding + session.block, self._end_block)

    def _in_session(self, time: float, action: Callable[[float], None]) -> None:
        session = self._sessions
        self._at(time, lambda now: action(now) if session == self._sessions else None)

    def _start_round(self, now: float) -> None:
        session = self._parameters
        peers = session.responders if session.multi else session.responders[:1]
        frame = ControlFrame(now, round_length(len(peers)), peers)
        self._in_session(now + frame.length, partial(self._end_round, self.air.open_round(frame)))
        self._in_session(now + session.block, self._start_round)

    def _end_round(self, polls: list[tuple[int, Exchange]], now: float) -> None:
        self._tell([(peer, self.air.conclude(poll, peer)) for peer, poll in polls])

    def _hear_control(self, frame: ControlFrame) -> bool:
        fits = self._responder and self._responder.hear(frame.start, frame.length)
        return bool(fits) and self.air.address in frame.peers

    def _being_ranged(self, measurement: Measurement, now: float) -> None:
        self._last_ranged = now
        self._tell([(self._parameters.initiator, measurement)])

    def _end_block(self, now: float) -> None:
        if now - self._last_ranged > self._parameters.block:
            self._tell([(self._parameters.initiator, None)])
        self._in_session(now + self._parameters.block, self._end_block)

    def _tell(self, results: Results) -> None:
        self._print(self._report(self._count, results))
        self._count += 1

    def _information(self) -> str:
        return _json(
            '{"Info":{\r\n"Device":"DWM3001CDK - DW3_QM33_SDK - FreeRTOS",\r\n'
            f'"Current App":"{self._application}",\r\n"Version":"{self.version}",\r\n'
            '"Apps":["LISTENER","RESPF","INITF"],\r\n"Driver":"DW3XXX Device Driver"}}'
        )

    def _power_dbm(self) -> float:
        return FACTORY_DBM

    @abstractmethod
    def _run_own(self, command: str, line: str) -> str: ...

    @abstractmethod
    def _scan(self, command: str, line: str) -> _Session:
        """Raise ValueError with the firmware's reason for a `KO`."""

    @abstractmethod
    def _dump(self, initiator: bool, session: _Session) -> str: ...

    @abstractmethod
    def _report(self, number: int, results: Results) -> str: ...

    @abstractmethod
    def _session_ended(self) -> str: ...


class Sdk0Emulator(_CommandLine):
    version = "0.1.1-221028"
    idle_application = "STOP"
    idle_only = ("TXPOWER", "DECAID", "UWBCFG", "RESPF", "INITF")
    error_start = ""
    pause, wake_time = 1.1, 1.3

    def __init__(self, serial: int, factory_word: int = 0x8A8A8A8A) -> None:
        self.factory_word = factory_word
        self._saved_tx_config = (factory_word, 0x34, 0)
        super().__init__(serial)

    def _boot(self, now: float) -> None:
        super()._boot(now)
        self.tx_config = self._saved_tx_config

    def _save(self) -> None:
        super()._save()
        self._saved_tx_config = self.tx_config
        self.starts_saved_session = self._application != self.idle_application

    def _power_dbm(self) -> float:
        return round(FACTORY_DBM + _gain_db(self.tx_config[0]) - _gain_db(self.factory_word), 2)

    def _run_own(self, command: str, line: str) -> str:
        match command:
            case "DECA$":
                return self._information() + _OK
            case "STAT":
                mode = f"MODE: {self._application}\r\nLAST ERR CODE: 0\r\nMAX MSG LEN: 0\r\n"
                return mode + self._information() + _OK
            case "DECAID":
                chip = f"lotID = 0x0badcafe, partID = 0x{self.serial:08x}"
                return f"Decawave device ID = 0xdeca0302\r\nDecawave {chip}\r\n{_OK}"
            case "UWBCFG":
                return _json('{"UWB PARAM":{\r\n"CHAN":9,\r\n"PLEN":64,\r\n"PDOAMODE":0}}') + _OK
            case "TXPOWER":
                return self._txpower(line)
        return ""

    def _txpower(self, line: str) -> str:
        values = re.findall(r" 0X([0-9A-F]{1,8})", line)[:3]
        if len(values) == 3 and not self.air.stubborn:
            self.tx_config = int(values[0], 16), int(values[1], 16), int(values[2], 16)
        shown = '"PWR":"0x{:08X}",\r\n"PGDLY":"0x{:08X}",\r\n"PGCOUNT":"0x{:08X}"'
        reply = _json('{"TX POWER":{\r\n' + shown.format(*self.tx_config) + "}}")
        return reply + (_OK if len(values) in (0, 3) else "error  function\r\n")

    def _scan(self, command: str, line: str) -> _Session:
        """One `sscanf`, which stops at the first word that it cannot read."""
        values: list[int] = []
        with suppress(ValueError):
            for index, word in enumerate(line.split()[1:19]):
                octal = re.fullmatch("0[0-7]*", word)
                values.append(0 if index == 6 else int(word, 8 if octal else 0))
        given, session = dict(enumerate(values)), _Session()
        session.block_ms, session.id = given.get(2, session.block_ms), given.get(5, session.id)
        session.multi, session.initiator = given.get(7) == 1, given.get(9, session.initiator)
        session.responders = values[10:] or session.responders
        return session

    def _dump(self, initiator: bool, session: _Session) -> str:
        rows = [
            '"SLOT, rstu":2400',
            f'"Ranging Period, ms":{session.block_ms}',
            '"Ranging round, slots":25',
            '"Ranging round usage (Unicast,SS,DS)":2',
            f'"Session_ID":{session.id}',
            '"RFRAME":3',
            '"SFD ID":2',
            f'"Multi node mode":{session.multi:d}',
            '"Round hopping":0',
            '"Vupper64":"0102030405060708"',
            f'"Initiator Addr":"0x{session.initiator:04X}"',
            *(f'"Responder[{i}] Addr":"0x{each:04X}"' for i, each in enumerate(session.responders)),
        ]
        return _json('{"F PARAMS":{\r\n' + ",\r\n".join(rows) + "\r\n}}")

    def _report(self, number: int, results: Results) -> str:
        def row(address: int, measurement: Measurement | None) -> str:
            start = f'{{"Addr":"0x{address:04x}","Status":'
            if measurement is None:
                return start + '"Err"}'
            angles = '"LPDoA_deg":0.00,"LAoA_deg":0.00,"LFoM":0,"RAoA_deg":0.00'
            centimetres = int(round(measurement.range * 1000) / 10)
            return f'{start}"Ok","D_cm":{centimetres},{angles},"CFO_100ppm":-120}}'

        return f'{{"Block":{number}, "results":[{",".join(row(*each) for each in results)}]}}\r\n'

    def _session_ended(self) -> str:
        return '{"Session Stopped":"Inband Stop"}\r\n'


class Sdk1Emulator(_CommandLine):
    version = "1.1.0"
    idle_application = "NONE"
    idle_only = ("CALKEY", "DECAID", "SAVE", "RESPF", "INITF")
    error_start = "\r\n"
    pause, wake_time = 0.1, 0.4

    def _start(self, application: str, now: float) -> None:
        super()._start(application, now)
        for state in ("INIT", "IDLE", "ACTIVE") if self.air.on else ("IDLE", "DEINIT"):
            self._print(self._status(state, "State change with session management commands"))

    def _run_own(self, command: str, line: str) -> str:
        match command:
            case "STAT":
                return self._information() + _OK
            case "DECAID":
                chip = f"Lot ID = 0x000000000badcafe\r\nQorvo Part ID = 0x{self.serial:08x}"
                return f"Qorvo Device ID = 0xdeca0302\r\nQorvo {chip}\r\n{_OK}"
            case "CALKEY":
                self.air.flash_writes += len(line.split()) > 2
                return _OK
        return f'\r\nerror  unknown command: "{command[:9]}"\r\n'

    def _scan(self, command: str, line: str) -> _Session:
        if "-" not in line:  # Whatever else follows the command is ignored.
            line = self.saved_session if self.saved_session.startswith(command) else command
        session, initiator = _Session(), command == "INITF"
        words = re.findall(r"[^ -]+", line)[1:] if "-" in line else []
        if words[-1:] in (["HOP"], ["MULTI"]):  # A line feed stays on it, so it matches no flag.
            raise ValueError(f"unknown argument {words[-1]}\n")
        for word in words:
            key, _, value = word.partition("=")
            if key in ("ID", "BLOCK", "CHAN"):
                name = {"ID": "id", "BLOCK": "block_ms", "CHAN": "channel"}[key]
                setattr(session, name, _atoi(value))
            elif key == "MULTI":
                session.multi = True
            elif key == ("ADDR" if initiator else "PADDR"):
                session.initiator = _atoi(value)
            elif key in ("ADDR", "PADDR"):
                peers = re.findall(r"[^\[\],]+", value) if value.startswith("[") else [value]
                session.responders = [_atoi(peer) for peer in peers or ["1"]]
            elif key not in ("PRFSET", "PCODE", "SLOT", "ROUND", "RRU", "VUPPER", "HOP", "DRATE"):
                raise ValueError(f"unknown argument {word}")
        if len(session.responders) > 8:
            raise ValueError("Number of peers exceeds the max: (8) ")
        return session

    def _dump(self, initiator: bool, session: _Session) -> str:
        own = session.initiator if initiator else session.responders[0]
        peers = [f"[{i}]: 0x{each:04X}" for i, each in enumerate(session.responders)]
        rows = [
            f"SESSION_ID: {session.id}",
            f"CHANNEL_NUMBER: {session.channel}",
            f"DEVICE_ROLE: {'INITIATOR' if initiator else 'RESPONDER'}",
            "RANGING_ROUND_USAGE: DS_TWR_DEFERRED",
            "SLOT_DURATION [rstu]: 2400",
            f"RANGING_DURATION [ms]: {session.block_ms}",
            "SLOTS_PER_RR: 25",
            f"MULTI_NODE_MODE: {'ONE_TO_MANY' if session.multi else 'UNICAST'}",
            "HOPPING_MODE: Disabled",
            f"DEVICE_MAC_ADDRESS: 0x{own:04X}",
            *(
                f"DST_MAC_ADDRESS{peer}"
                for peer in (peers if initiator else [f": 0x{session.initiator:04X}"])
            ),
        ]
        return "FiRa Session Parameters: {\r\n" + ",\r\n".join(rows) + "\r\n}\r\n"

    def _report(self, number: int, results: Results) -> str:
        def row(address: int, measurement: Measurement | None) -> str:
            start = f"\r\n\r [mac_address=0x{address:04x}, status="
            if measurement is None:
                return start + '"RX_TIMEOUT"]'
            return f'{start}"SUCCESS", distance[cm]={round(measurement.range * 100)}]'

        return (
            f"SESSION_INFO_NTF: {{session_handle=1, sequence_number={number}, "
            f"block_index={number}, n_measurements={len(results)}"
            f"{';'.join(row(*each) for each in results)}}}\r\n"
        )

    def _session_ended(self) -> str:
        return self._status("IDLE", "Session stopped due to inband signal")

    def _status(self, state: str, reason: str) -> str:
        return f'SESSION_STATUS_NTF: {{state="{state}", reason="{reason}"}}\r\n'
