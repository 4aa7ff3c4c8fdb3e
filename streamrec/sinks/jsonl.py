"""Alerts to a JSON Lines file."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from streamrec.alert import Alert
from streamrec.errors import InputError
from streamrec.sinks.sink import Sink


class JsonLinesSink(Sink):
    """Appends each alert, and waits for the disk.

    The file is opened for each alert, so it can be rotated, and several monitors can share it.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path = path
        # The loop's own threads can all be waiting for a broker or a name server.
        self._thread = ThreadPoolExecutor(1, "streamrec-jsonl")

    async def open(self) -> None:
        """Make the file, or say why that cannot be done."""
        try:
            await self._write(b"")
        except OSError as error:
            await self.close()
            reason = error.strerror or "It is not an ordinary file"
            raise InputError(f"Cannot write alerts to {self._path}: {reason}. Give another path.") from None

    async def alert(self, alert: Alert) -> None:
        """Append one line, or raise ``OSError``, so that the alert stays in the monitor's journal."""
        await self._write(alert.to_json().encode() + b"\n")

    async def close(self) -> None:
        """Let go of the thread."""
        self._thread.shutdown(wait=False)

    async def _write(self, line: bytes) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._append, line)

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
