"""Alerts to a JSON Lines file."""

import os
from contextlib import suppress
from pathlib import Path

from streamrec.alert import Alert
from streamrec.errors import InputError
from streamrec.runtime.disk_thread import DiskThread
from streamrec.sinks.sink import Sink


class JsonLinesSink(Sink):
    """Appends each alert, and waits for the disk.

    The file is opened for each alert, so it can be rotated, and several monitors can share it.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path = path
        self._thread = DiskThread("jsonl")

    async def open(self) -> None:
        """Make the file, or say why that cannot be done."""
        try:
            await self._thread.run(append_lines, self._path, b"")
        except OSError as error:
            await self.close()
            reason = error.strerror or "It is not an ordinary file"
            raise InputError(f"Cannot write alerts to {self._path}: {reason}. Give another path.") from None

    async def alert(self, alert: Alert) -> None:
        """Append one line, or raise ``OSError``, so that the alert stays in the monitor's journal."""
        await self._thread.run(append_lines, self._path, alert.to_json().encode() + b"\n")

    async def close(self) -> None:
        """End the thread."""
        self._thread.close()


def append_lines(path: Path, lines: bytes) -> None:
    """Add whole lines to a file, and wait for the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        if lines and file.seekable() and file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            # A crash may have cut the last line short. This one must not be joined to it.
            if file.read(1) != b"\n":
                lines = b"\n" + lines
        file.write(lines)
        file.flush()
        with suppress(OSError):  # Some file systems cannot.
            os.fsync(file.fileno())
