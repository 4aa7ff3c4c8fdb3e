"""What the MQTT and webhook sinks share: alerts go to an outbox, and a task delivers from there."""

import asyncio
import logging
from abc import ABC, abstractmethod

from streamrec.alert import Alert
from streamrec.runtime.sparse_log import SparseLog
from streamrec.runtime.waits import wait_for
from streamrec.sinks.outbox import Outbox
from streamrec.sinks.sink import Sink

log = logging.getLogger(__name__)

_FIRST_RETRY_S = 0.1
_LAST_RETRY_S = 5.0
_CLOSE_S = 3.0


class UndeliveredError(Exception):
    """The destination is out of reach for now. The message holds no secret.

    Attributes:
        wait_s: How long the destination has asked to be left alone.
    """

    def __init__(self, message: str, wait_s: float = 0.0) -> None:
        super().__init__(message)
        self.wait_s = wait_s


class DurableSink(Sink, ABC):
    """Delivers in order and at least once, across outages and crashes."""

    def __init__(self, name: str, *, monitor: str, destination: str) -> None:
        super().__init__(name)
        self._outbox = Outbox(monitor=monitor, destination=destination)
        self._news = asyncio.Event()
        self._closing = asyncio.Event()
        self._outage = ""
        self._remark = ""
        self._retry_s = _FIRST_RETRY_S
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
        self._news.set()
        if self._outage:
            await self._outbox.checkpoint()
        self._report()

    async def close(self) -> None:
        """Deliver for a few seconds more. The rest waits for the next run."""
        if not (delivering := self._delivering):
            return
        self._delivering = None
        self._closing.set()
        self._news.set()
        try:
            await asyncio.wait([delivering], timeout=_CLOSE_S)
        finally:
            delivering.cancel()
            await asyncio.wait([delivering])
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
            self._report()
            await self._outbox.checkpoint()
            if last_try or (asked_s and await wait_for(self._closing, asked_s)):
                return
            await wait_for(self._closing, max(0.0, self._retry_s - asked_s))
            self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)

    async def _wait_for_news(self, timeout_s: float | None) -> None:
        await wait_for(self._news, timeout_s)

    def _reached(self) -> None:
        if self._outage:
            log.info("%s is in reach again.", self.name)
        self._outage, self._retry_s = "", _FIRST_RETRY_S
        self._report()

    def _report(self) -> None:
        self.problem = "; ".join(filter(None, (self._outage.rstrip("."), self._remark, self._outbox.problem)))
