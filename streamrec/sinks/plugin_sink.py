"""A plug-in's sink, with its mistakes named."""

import asyncio
import inspect
import logging
from dataclasses import replace
from typing import Any

from streamrec.alert import Alert
from streamrec.errors import InputError, PluginError, StreamrecError
from streamrec.registry import SINKS, Plugin
from streamrec.runtime.credentials import redact, redact_in
from streamrec.sinks.sink import Signal, Sink
from streamrec.status import MonitorStatus

log = logging.getLogger(__name__)

# No stream is watched until every sink is open. After this long, opening is left to the sink's own task.
_OPEN_S = 3.0


class PluginSink(Sink):
    """The sink at ``uri``. While it cannot be loaded or opened, its alerts wait, and the monitor goes on."""

    def __init__(self, plugin: Plugin, uri: str) -> None:
        super().__init__(redact(uri))
        self._plugin, self._uri = plugin, uri
        self._sink: Sink | None = None
        self._is_open = False
        try:
            sink_class = SINKS.load(plugin.name, _verify)
            with plugin.blamed():
                sink = sink_class(uri)
            self._sink, self.wants_signal = sink, sink.wants_signal
        except PluginError as error:
            self.problem = redact_in(str(error), uri)

    async def open(self) -> None:
        try:
            await asyncio.wait_for(self._opened(), _OPEN_S)
        except TimeoutError:
            self.problem = f"The {self._plugin} is slow to open. Its alerts wait."
            log.warning("%s: %s", self.name, self.problem)
        except PluginError as error:
            log.error("%s: %s", self.name, error)

    async def alert(self, alert: Alert) -> None:
        await self._call(await self._opened(), "alert", alert)

    async def status(self, status: MonitorStatus) -> None:
        await self._call(await self._opened(), "status", status)

    async def signal(self, signal: Signal) -> None:
        # The recorder and the dashboard get the same array.
        block = replace(signal.block, samples=signal.block.samples.copy())
        await self._call(await self._opened(), "signal", replace(signal, block=block))

    async def close(self) -> None:
        if self._sink is not None and self._is_open:
            await self._call(self._sink, "close")

    async def _opened(self) -> Sink:
        if self._sink is None:
            raise PluginError(self.problem)
        if not self._is_open:
            try:
                await self._sink.open()
            except InputError:
                raise
            except (Exception, SystemExit) as error:
                self.problem = redact_in(self._plugin.failure(error, "cannot be opened"), self._uri)
                raise PluginError(self.problem) from error
            self._is_open, self.problem = True, ""
        return self._sink

    async def _call(self, sink: Sink, method: str, *arguments: object) -> None:
        try:
            await getattr(sink, method)(*arguments)
        except (Exception, SystemExit) as error:
            # The monitor offers an alert without end after the first kind, and three times after a bug.
            kind = PluginError if isinstance(error, OSError | StreamrecError) else RuntimeError
            raise kind(redact_in(self._plugin.failure(error), self._uri)) from error
        finally:
            self.problem = redact_in(str(getattr(sink, "problem", "")), self._uri)


def _verify(sink: Any) -> None:
    if not (isinstance(sink, type) and issubclass(sink, Sink)):
        raise TypeError("it must be a subclass of streamrec.Sink")
    for method in ("open", "alert", "status", "signal", "close"):
        if not inspect.iscoroutinefunction(getattr(sink, method)):
            raise TypeError(f"its {method} must be an async def")
