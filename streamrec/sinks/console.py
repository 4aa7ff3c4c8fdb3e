"""Standard output: a live view on a terminal, JSON Lines of alerts anywhere else."""

import asyncio
import logging
import sys
import time
from typing import IO, TextIO, cast

import rich.console
from rich.live import Live

from streamrec.alert import Alert
from streamrec.runtime.pipe import Pipe
from streamrec.sinks.console_view import STATES, alert_entry, overview
from streamrec.sinks.sink import Sink
from streamrec.status import MonitorStatus

log = logging.getLogger(__name__)

_HEARTBEAT_LATE_S = 10.0
_MAX_MONITORS = 1024


class Console(Sink):
    """Shows the alerts and status of any number of monitors. Nothing here blocks the event loop.

    Where the output is no terminal, ``alert`` returns once its line is written, and changes of state
    are logged.
    """

    def __init__(self, output: TextIO | None = None) -> None:
        super().__init__("stdout")
        self._pipe = Pipe(output or sys.stdout)
        self._live: Live | None = None
        self._heard: dict[str, tuple[MonitorStatus, float]] = {}

    @property
    def closed(self) -> bool:
        """Whether the reader of the output has gone."""
        return self._pipe.broken

    async def open(self) -> None:
        """Begin the live view, where there is a terminal."""
        if not self._pipe.isatty():
            return
        screen = rich.console.Console(file=cast(IO[str], self._pipe), highlight=False, markup=False)
        self._live = Live(
            console=screen,
            get_renderable=lambda: self._view(screen.height),
            refresh_per_second=2,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=sys.stderr.isatty(),
        )
        self._live.start()

    async def alert(self, alert: Alert) -> None:
        """Print one alert."""
        if self._live:
            self._live.console.print(alert_entry(alert))
        else:
            self._pipe.write(alert.to_json() + "\n")
        await self._written()
        if self.closed:
            self.problem = "nothing reads the output any more"

    async def status(self, status: MonitorStatus) -> None:
        """Take note of how a monitor is doing."""
        before, _ = self._heard.get(status.monitor, (None, 0.0))
        if before is None and len(self._heard) >= _MAX_MONITORS:
            del self._heard[min(self._heard, key=lambda name: self._heard[name][1])]
        if not self._live:
            _log_changes(before, status)
        if before and not status.online and not status.streams:
            # A last will names no streams, and the viewer should see which ones went unwatched.
            status = status.model_copy(update={"streams": before.streams})
        self._heard[status.monitor] = (status, time.monotonic())

    async def close(self) -> None:
        """Give the terminal back."""
        if self._live:
            self._live.stop()
            self._live = None
        await asyncio.to_thread(self._pipe.drain, 1.0)

    async def _written(self) -> None:
        wait_s = 0.0005
        while self._pipe.pending:
            await asyncio.sleep(wait_s)
            wait_s = min(0.1, 2 * wait_s)

    def _view(self, height: int) -> rich.console.RenderableType:
        # This runs on the live view's thread too, so it works on a copy.
        heard = sorted(self._heard.copy().items())
        silent = {}
        for name, (status, at) in heard:
            if not status.online:
                silent[name] = "is offline"
            elif (age := time.monotonic() - at) > _HEARTBEAT_LATE_S:
                silent[name] = f"has not been heard for {age:.0f} s"
        return overview([status for _, (status, _) in heard], silent, height)


def _log_changes(before: MonitorStatus | None, status: MonitorStatus) -> None:
    if not status.online:
        if before is None or before.online:
            log.info("Monitor %s is offline.", status.monitor)
        return
    if before and not before.online:
        log.info("Monitor %s is back.", status.monitor)
    states = {stream.name: stream.state for stream in before.streams} if before and before.online else {}
    for stream in status.streams:
        if states.get(stream.name) != stream.state:
            log.info(
                "%s: %s%s", stream.name, STATES[stream.state][0], stream.detail and f" ({stream.detail})"
            )
