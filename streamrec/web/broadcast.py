"""Events for any number of listeners, none of which can hold up the sender."""

import asyncio
import json
import secrets
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass
from itertools import islice

from streamrec.alert import Json

KEPT_EVENTS = 2000


@dataclass(frozen=True)
class Event:
    """``data`` is one line of JSON. A status has no ``id``, since only the latest counts."""

    name: str
    data: str
    id: str = ""


class Broadcast:
    """One bounded log that every listener reads at its own pace, and the latest status."""

    def __init__(self) -> None:
        self._run = secrets.token_hex(4)
        self._log: deque[Event] = deque(maxlen=KEPT_EVENTS)
        self._count = 0
        self._status: Event | None = None
        self._news = asyncio.Event()

    def publish(self, name: str, data: Json) -> None:
        """Send an event that no listener may miss."""
        self._count += 1
        self._log.append(Event(name, json.dumps(data), f"{self._run}-{self._count}"))
        self._wake()

    def status(self, data: Json) -> None:
        """Send a status. A listener that is behind gets only the latest."""
        self._status = Event("status", json.dumps(data))
        self._wake()

    def listen(self, after: str | None = None) -> AsyncIterator[Event]:
        """The events after the one with the id ``after``, or from now on.

        The first is ``reset`` where some cannot be given, as it is whenever the listener falls off the log.
        """
        run, _, number = (after or "").partition("-")
        resumes = run == self._run and number.isdecimal() and len(number) < 20 and int(number) <= self._count
        return self._events(int(number) if resumes else None)

    async def _events(self, taken: int | None) -> AsyncIterator[Event]:
        status = None
        while True:
            news, first = self._news, self._count - len(self._log)
            if taken is None or taken < first:
                taken = self._count
                yield Event("reset", "{}", f"{self._run}-{taken}")
            elif taken < self._count:
                taken += 1
                yield next(islice(self._log, taken - first - 1, None))
            elif self._status and self._status is not status:
                status = self._status
                yield status
            else:
                await news.wait()

    def _wake(self) -> None:
        self._news.set()
        self._news = asyncio.Event()
