"""Requests and replies over one serial port, by path or URL."""

import errno
import fcntl
import termios
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import serial

from ros_locpower._radios.base import REPLY_TIMEOUT, NoReplyError, RadioError, T

KEPT_BYTES = 8192
_FLOOD_BYTES = 65536  # Over five seconds' worth at 115200 baud.
_READ_TIMEOUT = 0.05  # A read returns at its first byte. This only bounds a deadline's overrun.
_OPENING_FAILURES = {
    errno.ENOENT: "is absent",
    errno.EACCES: "is not ours to open; join its group, usually dialout",
    errno.EAGAIN: "is busy: another program holds it",
    errno.EBUSY: "is busy: another program holds it",
}


class PortError(RadioError):
    """The port itself failed, and must be opened again."""


class SerialTransport:
    """A `Transport` that can be closed and opened again, under another name if need be."""

    def __init__(self, baud_rate: int) -> None:
        self.name = ""
        self.turn_gate: Callable[[float], None] = lambda seconds: None
        self._baud_rate = baud_rate
        self._port: serial.Serial | None = None
        self._transcript = b""

    @property
    def is_open(self) -> bool:
        return self._port is not None

    def open(self, name: str) -> None:
        self.close()
        write_timeout = None if name.lower().startswith("rfc2217://") else 1.0  # It refuses one.
        try:
            self._port = serial.serial_for_url(
                name,
                self._baud_rate,
                timeout=_READ_TIMEOUT,
                write_timeout=write_timeout,
                exclusive=True,
            )
        except Exception as error:  # pyserial's URL handlers and termios each raise their own.
            known = _OPENING_FAILURES.get(getattr(error, "errno", None) or 0)
            raise PortError(f"port {name} {known or f'cannot be opened: {error}'}") from error
        self.name = name
        if isinstance(self._port, serial.Serial):  # Not a URL.
            with suppress(OSError):  # pyserial's lock keeps out only those who ask for it too.
                fcntl.ioctl(self._port.fileno(), termios.TIOCEXCL)
            with suppress(ValueError, OSError):  # Or an FTDI adapter holds replies for 16 ms.
                self._port.set_low_latency_mode(True)

    def close(self) -> None:
        port, self._port, self._transcript = self._port, None, b""
        if isinstance(port, serial.Serial):
            with suppress(OSError, termios.error):
                fcntl.ioctl(port.fileno(), termios.TIOCNXCL)
                if port.out_waiting:  # Closing would wait half a minute for a board that hangs.
                    port.reset_output_buffer()
        if port is not None:
            with suppress(OSError):
                port.close()

    def send(self, request: bytes) -> None:
        with self._using_port() as port:
            self._drain(port)
            port.write(request)

    def ask(
        self, request: bytes, parse: Callable[[bytes], T | None], timeout: float = REPLY_TIMEOUT
    ) -> T:
        self.send(request)
        deadline = time.monotonic() + timeout
        received, count, expired = b"", 0, False
        while not expired and count < _FLOOD_BYTES:
            # Judged before the read: a thread that was starved still sees what came meanwhile.
            expired = time.monotonic() > deadline
            with self._using_port() as port:
                chunk = self._read(port)
            received, count = (received + chunk)[-KEPT_BYTES:], count + len(chunk)
            if chunk and (reply := parse(received)) is not None:
                return reply
        raise NoReplyError(_describe_failure(request, received, count))

    def transcript(self) -> bytes:
        with self._using_port() as port:
            self._drain(port)
        heard, self._transcript = self._transcript, b""
        return heard

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    def now(self) -> float:
        return time.monotonic()

    def await_turn(self, seconds: float) -> None:
        self.turn_gate(seconds)

    def set_line(self, line: str, asserted: bool) -> bool:
        with self._using_port() as port:
            try:
                setattr(port, line, asserted)
            except OSError as error:
                if error.errno in (errno.ENOTTY, errno.EINVAL):
                    return False
                raise
        return not self.name.lower().startswith("socket://")  # It takes the call, and ignores it.

    def _drain(self, port: serial.Serial) -> None:
        unread = 0
        while port.in_waiting and unread < _FLOOD_BYTES:
            unread += len(self._read(port))

    def _read(self, port: serial.Serial) -> bytes:
        chunk = port.read(port.in_waiting or 1)
        chunk += port.read(port.in_waiting)
        self._transcript = (self._transcript + chunk)[-KEPT_BYTES:]
        return chunk

    @contextmanager
    def _using_port(self) -> Iterator[serial.Serial]:
        if self._port is None:
            raise PortError(f"port {self.name} is closed")
        try:
            yield self._port
        except OSError as error:
            self.close()
            raise PortError(f"port {self.name} failed, perhaps unplugged: {error}") from error


def _describe_failure(request: bytes, received: bytes, count: int) -> str:
    # Only the request's first word: the rest of a session line holds a key.
    asked = _shown(request.strip(b"\r\n").split(b" ")[0][:24])
    if count >= KEPT_BYTES:
        return f"endless output, and no reply to {asked} in it"
    if count:
        return f"no reply to {asked} among garbled or foreign output"
    return f"no reply to {asked}"


def _shown(data: bytes) -> str:
    text = data.decode("latin-1")
    return text if text.isascii() and text.isprintable() else f"bytes {data.hex(' ')}"
