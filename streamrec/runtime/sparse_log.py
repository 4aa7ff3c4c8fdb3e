"""Warnings at a bounded rate, for faults that can repeat a thousand times a second."""

import logging
import time
from collections.abc import Callable, Hashable

from streamrec.text import printable

_MAX_KEYS = 32
_MAX_CHARACTERS = 600


class SparseLog:
    """Logs the first warning under each key, then at most one in every ``interval_s``, with a count.

    Keys beyond the 32nd share one allowance, and lines are cut short and made printable, so neither
    memory nor the log grows with what a sender makes up.
    """

    def __init__(
        self, log: logging.Logger, *, interval_s: float = 30.0, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._log = log
        self._interval_s = interval_s
        self._clock = clock
        self._due_and_held: dict[Hashable, tuple[float, int]] = {}

    def warning(self, key: Hashable, message: str, *args: object) -> None:
        """Log ``message % args``, unless ``key`` had a warning a short while ago."""
        self._emit(logging.WARNING, key, message, args)

    def info(self, key: Hashable, message: str, *args: object) -> None:
        """The same, for news that is no fault."""
        self._emit(logging.INFO, key, message, args)

    def _emit(self, level: int, key: Hashable, message: str, args: tuple[object, ...]) -> None:
        if key not in self._due_and_held and len(self._due_and_held) >= _MAX_KEYS:
            key = None
        now = self._clock()
        due, held = self._due_and_held.get(key, (now, 0))
        if now < due:
            self._due_and_held[key] = (due, held + 1)
            return
        self._due_and_held[key] = (now + self._interval_s, 0)
        line = printable((message % args if args else message)[:_MAX_CHARACTERS])
        self._log.log(level, "%s%s", line, f" ({held} more like this were not logged.)" if held else "")
