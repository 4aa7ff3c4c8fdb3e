"""What the MQTT and webhook sinks share: alerts go to an outbox, and a task delivers from there."""

import asyncio
import logging
from abc import ABC, abstractmethod

from streamrec.alert import Alert
from streamrec.runtime.sparse_log import SparseLog
from streamrec.runtime.waits import Backoff, finish, wait_for
from streamrec.sinks.outbox import Outbox
from streamrec.sinks.sink import Sink

log = logging.getLogger(__name__)

_CLOSE_S = 3.0


class UndeliveredError(Exception):
    """The destination is out of reach for now. The message holds no secret.

    Attributes:
        wait_s: How long the destination has asked us to wait before the next try.
    """

    def __init__(self, message: str, wait_s: float = 0.0) -> None:
        super().__init__(message)
        self.wait_s = wait_s


class DurableSink(Sink, ABC):
    """Delivers in order and at least once, across outages and crashes."""

    def __init__(self, name: str, *, monitor: str, destination: str) -> None:
        super().__init__(name)
        self._outbox = Outbox(monitor=monitor, destination=destination)
        self._wake = asyncio.Event()
        self._closing = asyncio.Event()
        self._outage = ""
        self._other_problem = ""
        self._backoff = Backoff(0.1, 5.0)
        self._log = SparseLog(log)
        self._delivering: asyncio.Task[None] | None = None

    @abstractmethod
    async def _deliver(self) -> None:
        """Deliver what waits and what comes. Return when closing and done, or raise ``UndeliveredError``."""

    async def open(self) -> None:
        """Open the outbox, and begin with what an earlier run could not deliver."""
        try:
            await self._outbox.open()
        except BaseException:
            await self._outbox.close()
            raise
        if self._outbox.waiting:
            log.info("%s: %d alerts from an earlier run wait in the outbox.", self.name, self._outbox.waiting)
        self._delivering = asyncio.create_task(self._keep_delivering())

    async def alert(self, alert: Alert) -> None:
        """Store the alert. It survives a crash once this returns."""
        await self._outbox.add(alert.id, alert.to_json())
        self._wake.set()
        if self._outage:
            await self._outbox.checkpoint()
        self._update_problem()

    async def close(self) -> None:
        """Deliver for a few seconds more. The rest waits for the next run."""
        if not (delivering := self._delivering):
            return
        self._delivering = None
        self._closing.set()
        self._wake.set()
        try:
            await finish(delivering, _CLOSE_S)
        finally:
            await self._outbox.close()
        if self._outbox.waiting:
            log.warning(
                "%s: %d alerts stay in the outbox until this monitor runs again.",
                self.name,
                self._outbox.waiting,
            )

    async def _keep_delivering(self) -> None:
        while True:
            last_try, asked_s = self._closing.is_set(), 0.0
            try:
                await self._deliver()
                return
            except UndeliveredError as error:
                self._outage, asked_s = str(error), error.wait_s
            except Exception as error:
                # Its text is left out, since it may quote the address.
                self._outage = f"Delivery failed with {type(error).__name__}."
            self._log.warning("outage", "%s: %s Alerts wait in the outbox.", self.name, self._outage)
            self._update_problem()
            await self._outbox.checkpoint()
            if last_try or (asked_s and await wait_for(self._closing, asked_s)):
                return
            await wait_for(self._closing, max(0.0, self._backoff.next_s() - asked_s))

    def _end_outage(self) -> None:
        if self._outage:
            log.info("%s is in reach again.", self.name)
        self._outage = ""
        self._backoff.reset()
        self._update_problem()

    def _update_problem(self) -> None:
        self.problem = "; ".join(
            filter(None, (self._outage.rstrip("."), self._other_problem, self._outbox.problem))
        )
