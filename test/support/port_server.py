"""An emulated UWB650 behind pyserial's RFC 2217 server: a pseudo-terminal has no modem lines."""

import select
import socket
import threading
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import serial
from serial import rfc2217


@contextmanager
def served_with_chip_select(bench, name, line):
    """Yield the URL. `line` is wired to the module's CS pin, and asserted is low."""
    done = threading.Event()

    def set_pin(low):
        with bench.lock:
            bench.terminal(name).emulator.set_chip_select(low, time.monotonic())

    class Adapter(serial.Serial):
        cts = dsr = ri = cd = False

        def _update_rts_state(self):
            if line == "rts":
                set_pin(self._rts_state)

        def _update_dtr_state(self):
            if line == "dtr":
                set_pin(self._dtr_state)

    def relay(client, port):
        manager = rfc2217.PortManager(port, SimpleNamespace(write=client.sendall))
        while not done.is_set():
            ready = select.select([client, port], [], [], 0.05)[0]
            if port in ready:
                client.sendall(b"".join(manager.escape(port.read(4096))))
            if client in ready:
                if not (data := client.recv(4096)):
                    return
                port.write(b"".join(manager.filter(data)))

    def serve(listener):
        while not done.is_set():
            if select.select([listener], [], [], 0.05)[0]:
                client = listener.accept()[0]
                with client, Adapter(bench.port(name), timeout=0) as port, suppress(OSError):
                    relay(client, port)
                set_pin(False)  # Closing a port releases its lines.

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve, args=(listener,))
        thread.start()
        try:
            yield f"rfc2217://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            done.set()
            thread.join()
