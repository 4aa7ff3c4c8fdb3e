"""What takes a trigger: the contract, a UDP socket, a command and a function."""

import inspect
import json
import os
import shutil
import socket
import subprocess
from collections.abc import Callable, Collection
from urllib.parse import unquote, urlsplit

from streamrec.alert import Json
from streamrec.errors import InputError, StreamrecError, suggest
from streamrec.text import user_path


class Address:
    """``SCHEME://PLACE?KEY=VALUE&...``, whose keys are ``subject`` and ``keys``. A plus sign is no space."""

    def __init__(self, uri: str, keys: Collection[str] = ()) -> None:
        self.name, _, query = uri.partition("?")
        self.place = unquote(self.name.partition("://")[2])
        self._pairs = [(key, unquote(v)) for key, _, v in (p.partition("=") for p in query.split("&") if p)]
        if not self.place or "\0" in unquote(uri):
            raise InputError(f"The trigger {self.name!r} does not say where it goes. See docs/triggers.md.")
        for key, _ in self._pairs:
            if key != "subject" and key not in keys:
                raise InputError(f"{self.name} takes no {key!r}. {suggest(key, ['subject', *keys])}")
        self.subject = self.one("subject")

    def all(self, key: str) -> list[str]:
        """The values of a key that may be repeated."""
        return [value for name, value in self._pairs if name == key]

    def one(self, key: str) -> str | None:
        """The value of ``key``, if it is given."""
        values = self.all(key)
        if len(values) > 1 or values == [""]:
            raise InputError(f"In {self.name}, give {key} once, and with a value.")
        return values[0] if values else None


class Output:
    """One target.

    Attributes:
        subject: Whose triggers it takes; None for everyone's.
        blocks: Whether ``send`` may take time. It is then called on a thread of its own.
    """

    blocks = True

    def __init__(self, name: str, subject: str | None = None) -> None:
        self.name = f"{name}?subject={subject}" if subject else name
        self.subject = subject

    def open(self) -> None:
        """Get ready, or raise ``InputError``. It may block."""

    def send(self, trigger: Json) -> None:
        """Deliver one trigger, or raise."""
        raise NotImplementedError

    def fault(self) -> str:
        """What has gone wrong between two triggers; mostly nothing."""
        return ""

    def disarm(self) -> None:
        """End any pulse now, and begin no other. Called from any thread, and from a signal handler."""

    def close(self) -> None:
        """Let go, also where ``open`` has failed. It may block."""


class UdpOutput(Output):
    """One datagram with the trigger's JSON."""

    blocks = False

    def __init__(self, uri: str) -> None:
        address = Address(uri)
        super().__init__(address.name, address.subject)
        try:
            parts = urlsplit(address.name)
            self._host, self._port = parts.hostname, parts.port
        except ValueError:
            self._host = self._port = None
        if not (self._host and self._port):
            raise InputError(f"{address.name} needs a host and a port, as in udp://127.0.0.1:5005.")
        self._socket: socket.socket | None = None
        self._refusal = ""

    def open(self) -> None:
        try:
            # "localhost" may be ::1 first, where few receivers listen.
            found = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_DGRAM)
            family, kind, _, _, peer = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            self._socket = socket.socket(family, kind)
            self._socket.setblocking(False)
            self._socket.connect(peer)
        except (OSError, UnicodeError) as error:
            raise InputError(f"Cannot send to {self.name}: {error}. Check the address.") from None

    def send(self, trigger: Json) -> None:
        assert self._socket
        # The refusal of an earlier datagram would otherwise cost this one.
        self.fault()
        self._refusal = ""
        self._socket.send(json.dumps(trigger).encode())
        if refusal := self.fault():
            raise StreamrecError(refusal)

    def fault(self) -> str:
        if self._socket and (code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)):
            self._refusal = f"{os.strerror(code)}. Check that the receiver is running."
        return self._refusal

    def close(self) -> None:
        opened, self._socket = self._socket, None
        if opened:
            opened.close()


class CommandOutput(Output):
    """Runs a program, with no shell. The trigger's JSON is its input, and never part of its arguments."""

    def __init__(self, uri: str) -> None:
        address = Address(uri, ["arg"])
        super().__init__(address.name, address.subject)
        if (
            program := shutil.which(user_path(address.place) if "~" in address.place else address.place)
        ) is None:
            raise InputError(
                f"There is no program {address.place!r} that can be run. Give its path, and its arguments "
                "as in command://./pulse.py?arg=--power&arg=5."
            )
        self._command = [program, *address.all("arg")]

    def send(self, trigger: Json) -> None:
        # Our own standard output is for alerts.
        line = json.dumps(trigger).encode() + b"\n"
        done = subprocess.run(self._command, input=line, stdout=subprocess.DEVNULL, check=False)
        if done.returncode:
            raise StreamrecError(f"It ended with the status {done.returncode}.")


class CallbackOutput(Output):
    """Calls the user's function."""

    def __init__(self, function: Callable[[Json], object]) -> None:
        super().__init__(f"{getattr(function, '__name__', type(function).__name__)}()")
        if inspect.iscoroutinefunction(function):
            raise InputError(f"{self.name} is called on a thread, so define it without async.")
        self._function = function

    def send(self, trigger: Json) -> None:
        self._function(dict(trigger))
