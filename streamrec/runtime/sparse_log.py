"""Warnings at a bounded rate, for faults that can repeat a thousand times a second."""

import logging
from collections.abc import Hashable

from streamrec.runtime import clock
from streamrec.text import printable

_INTERVAL_S = 30.0
_MAX_KEYS = 32
_MAX_CHARACTERS = 600


class SparseLog:
    """Logs the first warning under each key, then at most one in 30 s, with a count.

    Keys beyond the 32nd share one allowance, and lines are cut short and made printable, so neither
    memory nor the log grows with what a sender makes up.
    """

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._due_and_held: dict[Hashable, tuple[float, int]] = {}

    def warning(self, key: Hashable, message: str, *args: object) -> None:
        """Log ``message % args``, unless ``key`` had a warning a short while ago."""
        self._emit(logging.WARNING, key, message, args)

    def info(self, key: Hashable, message: str, *args: object) -> None:
        """The same, at the level INFO."""
        self._emit(logging.INFO, key, message, args)

    def _emit(self, level: int, key: Hashable, message: str, args: tuple[object, ...]) -> None:
        if key not in self._due_and_held and len(self._due_and_held) >= _MAX_KEYS:
            key = None
        now = clock.now()
        due, held = self._due_and_held.get(key, (now, 0))
        if now < due:
            self._due_and_held[key] = (due, held + 1)
            return
        self._due_and_held[key] = (now + _INTERVAL_S, 0)
        line = printable((message % args if args else message)[:_MAX_CHARACTERS])
        self._log.log(level, "%s%s", line, f" ({held} more like this were not logged.)" if held else "")
