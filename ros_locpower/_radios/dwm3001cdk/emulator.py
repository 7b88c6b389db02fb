"""The DWM3001CDK's command line, after the sources of SDK 0.1.1 and SDK 1.1.0."""

import math
import re
from abc import abstractmethod

from ros_locpower._radios.emulation.emulator import FACTORY_DBM, Emulator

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
_BLOCK_TIME = 0.2


def _json(text: str) -> str:
    return f"JS{len(text):04X}{text}\r\n"


def _gain_db(word: int) -> float:
    return max(_FINE_DB[byte >> 2] + _COARSE_DB[byte & 3] for byte in word.to_bytes(4, "big"))


class _CommandLine(Emulator):
    """What the two SDKs share."""

    version: str
    idle_application: str
    idle_only: tuple[str, ...]
    session_parameters: str
    error_start: str
    _switch_at: float
    _report_at: float
    _block: int
    _unasked: str

    def __init__(self, serial: int) -> None:
        super().__init__()
        self.serial = serial
        self.session = ""
        self._boot(-math.inf)

    def end_session(self) -> None:
        """The tag ends the session. The application stays, and ranges no more."""
        if self.air.on:
            self.air.on = False
            self._unasked += self._session_ended()

    def tick(self, now: float) -> bytes:
        if now >= self._switch_at:
            self._application, self._switch_at = self._next_application, math.inf
        if self.air.radiated_dbm(now) is not None and now >= self._report_at:
            self._block, self._report_at = self._block + 1, now + _BLOCK_TIME
            self._unasked += self._ranging_report()
        unasked, self._unasked = self._unasked, ""
        return unasked.encode()

    def _boot(self, now: float) -> None:
        self._application = self._next_application = self.idle_application
        self._switch_at, self._report_at, self._block = math.inf, -math.inf, 0
        self._typed = self._unasked = ""
        self.air.boot(False, FACTORY_DBM, now)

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
            self.session = line
            self._start(command, now)
            return self.session_parameters + _OK
        if command == "SAVE":
            self.air.flash_writes += 1
            return _OK
        return self._run_own(command, line)

    def _start(self, application: str, now: float) -> None:
        if not self.air.stubborn:
            self._next_application, self._switch_at = application, now + _SWITCHING_TIME
            self.air.obey(application != self.idle_application, self._power_dbm(), now)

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
    def _ranging_report(self) -> str: ...

    @abstractmethod
    def _session_ended(self) -> str: ...


class Sdk0Emulator(_CommandLine):
    version = "0.1.1-221028"
    idle_application = "STOP"
    idle_only = ("TXPOWER", "DECAID", "UWBCFG", "RESPF", "INITF")
    session_parameters = _json('{"F PARAMS":{\r\n"SLOT, rstu":2400,\r\n"Session_ID":42}}')
    error_start = ""
    chatter = b'{"Block":7, "results":[{"Addr":"0x0000","Status":"Ok","D_cm":312}]}\r\n'

    def __init__(self, serial: int, factory_word: int = 0x8A8A8A8A) -> None:
        self.factory_word = factory_word
        super().__init__(serial)

    def _boot(self, now: float) -> None:
        super()._boot(now)
        self.tx_config = (self.factory_word, 0x34, 0)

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

    def _ranging_report(self) -> str:
        return self.chatter.decode().replace(":7,", f":{self._block},")

    def _session_ended(self) -> str:
        return '{"Session Stopped":"Inband Stop"}\r\n'


class Sdk1Emulator(_CommandLine):
    version = "1.1.0"
    idle_application = "NONE"
    idle_only = ("CALKEY", "DECAID", "SAVE", "RESPF", "INITF")
    session_parameters = (
        "FiRa Session Parameters: {\r\nSESSION_ID: 42,\r\nCHANNEL_NUMBER: 9\r\n}\r\n"
    )
    error_start = "\r\n"
    chatter = (
        b"SESSION_INFO_NTF: {session_handle=1, sequence_number=7, block_index=7, n_measurements=1"
        b'\r\n [mac_address=0x0000, status="SUCCESS", distance[cm]=312]}\r\n'
    )

    def _start(self, application: str, now: float) -> None:
        super()._start(application, now)
        for state in ("INIT", "IDLE", "ACTIVE") if self.air.on else ("IDLE", "DEINIT"):
            self._unasked += self._status(state, "State change with session management commands")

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

    def _ranging_report(self) -> str:
        return self.chatter.decode().replace("=7,", f"={self._block},")

    def _session_ended(self) -> str:
        return self._status("IDLE", "Session stopped due to inband signal")

    def _status(self, state: str, reason: str) -> str:
        return f'SESSION_STATUS_NTF: {{state="{state}", reason="{reason}"}}\r\n'
