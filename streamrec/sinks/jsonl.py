"""Alerts to a JSON Lines file."""

import asyncio
import logging
import os
from contextlib import suppress
from pathlib import Path

from streamrec.alert import Alert
from streamrec.errors import InputError
from streamrec.sinks.sink import Sink
from streamrec.sparse_log import SparseLog
from streamrec.status import MonitorStatus

log = logging.getLogger(__name__)

_MAX_UNWRITTEN = 100_000


class JsonLinesSink(Sink):
    """Appends each alert, and waits for the disk. What a full disk refuses is written once it has room.

    The file is opened for each alert, so it can be rotated, and several monitors can share it.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path = path
        self._unwritten: list[bytes] = []
        self._log = SparseLog(log)

    async def open(self) -> None:
        """Make the file, or say why that cannot be done."""
        try:
            await asyncio.to_thread(self._append, b"")
        except OSError as error:
            raise InputError(
                f"Cannot write alerts to {self._path}: {error.strerror}. Give another path."
            ) from None

    async def alert(self, alert: Alert) -> None:
        """Append one line."""
        if len(self._unwritten) < _MAX_UNWRITTEN:
            self._unwritten.append(alert.to_json().encode() + b"\n")
        await self._write()

    async def status(self, status: MonitorStatus) -> None:
        """Try again what could not be written."""
        await self._write()

    async def close(self) -> None:
        """Try a last time."""
        await self._write()
        if self._unwritten:
            log.error("%d alerts could not be written to %s.", len(self._unwritten), self._path)

    async def _write(self) -> None:
        try:
            while self._unwritten:
                await asyncio.to_thread(self._append, self._unwritten[0])
                del self._unwritten[0]
        except OSError as error:
            self.problem = f"cannot be written: {error.strerror}"
            self._log.warning("disk", "%s %s. Alerts wait in memory.", self._path, self.problem)
        else:
            self.problem = ""

    def _append(self, line: bytes) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("a+b") as file:
            if line and file.seekable() and file.seek(0, os.SEEK_END):
                file.seek(-1, os.SEEK_END)
                # A crash may have torn the last line. It must not swallow this one.
                if file.read(1) != b"\n":
                    line = b"\n" + line
            file.write(line)
            file.flush()
            with suppress(OSError):  # Some file systems cannot.
                os.fsync(file.fileno())
