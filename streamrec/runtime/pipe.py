"""Writing to stdout or stderr without ever waiting for whoever reads it."""

import errno
import io
import os
import select
import threading
import time
from collections import deque
from typing import TextIO

from streamrec.runtime.waits import Backoff

_MAX_PENDING_CHARACTERS = 2**20
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Pipe(io.TextIOBase):
    """A text stream whose ``write`` returns at once. A thread passes the text on to ``target``.

    A full disk is waited for like a slow reader. ``target`` is None where the process began without it.

    Attributes:
        broken: Whether the reader has gone. What is written then is discarded.
        pending: How many characters wait for the reader. Beyond a million, further ones are discarded.
    """

    def __init__(self, target: TextIO | None) -> None:
        self.broken = target is None
        self.pending = 0
        self._target = target or io.StringIO()
        self._terminal = self._target.isatty()
        self._texts: deque[str] = deque()
        self._changed = threading.Condition()
        self._writing = False

    @property
    def encoding(self) -> str:  # type: ignore[override]
        """That of the target."""
        return self._target.encoding or "utf-8"

    def isatty(self) -> bool:
        """Whether the target is a terminal."""
        return self._terminal

    def fileno(self) -> int:
        """That of the target."""
        return self._target.fileno()

    def write(self, text: str) -> int:
        """Queue ``text``."""
        with self._changed:
            if text and not self.broken and self.pending < _MAX_PENDING_CHARACTERS:
                self._texts.append(text)
                self.pending += len(text)
                if not self._writing:
                    self._writing = True
                    threading.Thread(target=self._pass_on, name="streamrec-pipe", daemon=True).start()
                self._changed.notify_all()
        return len(text)

    def drain(self, timeout_s: float) -> bool:
        """Wait until the reader has taken everything or has gone, and say whether that happened in time."""
        with self._changed:
            return self._changed.wait_for(lambda: not self.pending, timeout_s)

    def _pass_on(self) -> None:
        while True:
            with self._changed:
                if not self._changed.wait_for(lambda: self._texts, 2.0):
                    self._writing = False
                    return
                text = "".join(self._texts)
                self._texts.clear()
            try:
                self._send(text)
            except (OSError, ValueError):
                self.broken = True
            with self._changed:
                self.pending -= len(text)
                self._changed.notify_all()

    def _send(self, text: str) -> None:
        try:
            descriptor = self._target.fileno() if os.name == "posix" else None
        except io.UnsupportedOperation:
            descriptor = None
        if descriptor is None:
            self._target.write(text)
            self._target.flush()
            return
        # A thread that is stuck in the target's own write holds its lock, and Python aborts on that at exit.
        data = memoryview(text.encode(self.encoding, errors="backslashreplace"))
        backoff = Backoff(0.01, 0.5)
        while data:
            try:
                data = data[os.write(descriptor, data) :]
            except BlockingIOError:
                select.select([], [descriptor], [])
            except OSError as error:
                if error.errno not in _NO_ROOM:
                    raise
                time.sleep(backoff.next_s())
