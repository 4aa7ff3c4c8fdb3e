"""Pulses on a serial port: on its RTS or DTR line, or as a byte that a trigger box puts on its pins."""

import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from streamrec.alert import Json
from streamrec.errors import InputError, StreamrecError, require, suggest
from streamrec.sinks.triggers.outputs import Address, Output

N = TypeVar("N", int, float)

_LINES = ("byte", "rts", "dtr")
_WRITE_TIMEOUT_S = 0.1
_REOPEN_S = 1.0


class Port:
    """One serial port, which several outputs may share. The byte is the OR of the codes that are high.

    Attributes:
        lines: Those that outputs use.
        disarmed: Once it is set, no line is raised.
        failure: Why the port is closed, if it has failed.
    """

    def __init__(self, name: str, baud: int) -> None:
        self.name, self.baud = name, baud
        self.lines: set[str] = set()
        self.disarmed = threading.Event()
        self.failure = ""
        self._library = require("serial", "serial", "A serial trigger")
        self._serial: Any = None
        self._high: set[str | int] = set()
        # Re-entrant, since a signal handler may disarm while its thread is doing so.
        self._lock = threading.RLock()

    def open(self) -> None:
        """Open the port with every line low, unless it is open."""
        with self._lock:
            if self._serial or self.disarmed.is_set():
                return
            try:
                self._serial = port = self._library.serial_for_url(
                    self.name, self.baud, write_timeout=_WRITE_TIMEOUT_S, exclusive=True, do_not_open=True
                )
                # pyserial raises both lines as it opens a port, unless told beforehand.
                port.rts = port.dtr = False
                port.open()
                for line in self.lines:
                    self._write(line)
            except Exception as error:
                self._let_go()
                raise InputError(
                    f"Cannot use the serial port {self.name}: {error}. Check its name, that you may write to "
                    f"it, that no other program has it, and that it has the line {min(self.lines)!r}."
                ) from None
            self.failure = ""

    def pulse(self, line: str, code: int, pulse_s: float) -> None:
        """Raise a line, wait, and lower it."""
        pin = code if line == "byte" else line
        with self._lock:
            if self.disarmed.is_set() or not self._serial:
                raise StreamrecError(self.failure or "The monitor is stopping.")
            if pin in self._high:
                raise StreamrecError("The line is still high from the last pulse.")
            self._high.add(pin)
            self._write_or_fail(line)
        try:
            self.disarmed.wait(pulse_s)
        finally:
            with self._lock:
                if pin in self._high:
                    self._high.remove(pin)
                    self._write_or_fail(line)

    def disarm(self) -> None:
        """Lower every line, for good."""
        self.disarmed.set()
        with self._lock:
            self._high.clear()
            for line in self.lines if self._serial else ():
                with suppress(Exception):
                    self._write(line)

    def close(self) -> None:
        """Lower every line, and close the port."""
        self.disarm()
        with self._lock:
            self._let_go()

    def _write(self, line: str) -> None:
        if line != "byte":
            setattr(self._serial, line, line in self._high)
            return
        byte = 0
        for pin in self._high:
            byte |= pin if isinstance(pin, int) else 0
        self._serial.write(bytes([byte]))

    def _write_or_fail(self, line: str) -> None:
        try:
            self._write(line)
        except Exception as error:
            # A byte that is stuck in the driver would raise the line late.
            with suppress(Exception):
                self._serial.reset_output_buffer()
            self._let_go()
            # Linux raises RTS and DTR for a moment when a port is opened, which would be a pulse.
            reopens = self.lines == {"byte"}
            cure = "It is opened again when it is back." if reopens else "Check it, and restart the monitor."
            self.failure = f"The port has failed, and a line may be high: {error}. {cure}"
            if reopens:
                threading.Thread(target=self._reopen, name="streamrec-serial", daemon=True).start()
            raise StreamrecError(self.failure) from None

    def _reopen(self) -> None:
        while not (self._serial or self.disarmed.wait(_REOPEN_S)):
            with suppress(InputError):
                self.open()

    def _let_go(self) -> None:
        port, self._serial = self._serial, None
        self._high.clear()
        if port:
            with suppress(Exception):
                port.close()


class SerialOutput(Output):
    """One line of a port. ``ports`` holds the ports of the outputs so far, and gets this one's."""

    def __init__(self, uri: str, ports: dict[Path, Port]) -> None:
        address = Address(uri, ["line", "code", "pulse_s", "baud"])
        super().__init__(address.name, address.subject)
        self._line = address.one("line") or "byte"
        if self._line not in _LINES:
            raise InputError(f"{address.name} has no line {self._line!r}. {suggest(self._line, _LINES)}")
        if self._line != "byte" and address.one("code"):
            raise InputError(f"In {address.name}, a code is the byte to send. Leave out code or line.")
        self._code = _number(address, "code", 1, 1, 255)
        self._pulse_s = _number(address, "pulse_s", 0.01, 0.001, 60.0)
        baud = _number(address, "baud", 115_200, 50, 4_000_000)
        self._port = ports.setdefault(Path(address.place).resolve(), Port(address.place, baud))
        if self._port.baud != baud:
            raise InputError(f"{address.name} is given with two baud rates. Give the same each time.")
        self._port.lines.add(self._line)

    def open(self) -> None:
        self._port.open()

    def send(self, trigger: Json) -> None:
        self._port.pulse(self._line, self._code, self._pulse_s)

    def fault(self) -> str:
        return self._port.failure

    def disarm(self) -> None:
        if not self._port.disarmed.is_set():
            self._port.disarm()

    def close(self) -> None:
        self._port.close()


def _number(address: Address, key: str, default: N, low: N, high: N) -> N:
    text = address.one(key)
    with suppress(ValueError):
        if low <= (number := default if text is None else type(default)(text)) <= high:
            return number
    raise InputError(f"In {address.name}, {key} is a number from {low} to {high}, not {text!r}.")
