"""Standard output: a live view on a terminal, JSON Lines of alerts anywhere else."""

import asyncio
import logging
import sys
from typing import IO, TextIO, cast

import rich.console
from rich.live import Live

from streamrec.alert import Alert
from streamrec.runtime.pipe import Pipe
from streamrec.runtime.waits import Backoff, poll
from streamrec.sinks.console_view import STATES, alert_entry, overview
from streamrec.sinks.liveness import Heard, Liveness
from streamrec.sinks.sink import Sink
from streamrec.status import MonitorStatus

log = logging.getLogger(__name__)


class Console(Sink):
    """Shows the alerts and status of any number of monitors. Nothing here blocks the event loop.

    Where the output is no terminal, ``alert`` returns once its line is written, and changes of state
    are logged.
    """

    def __init__(self, output: TextIO | None = None) -> None:
        super().__init__("stdout")
        self._pipe = Pipe(output or sys.stdout)
        self._live: Live | None = None
        self._liveness = Liveness()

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
            get_renderable=lambda: overview(self._liveness.monitors(), screen.height),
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
        await poll(lambda: not self._pipe.pending, Backoff(0.0005, 0.1))
        if self.closed:
            self.problem = "nothing reads the output any more"

    async def status(self, status: MonitorStatus) -> None:
        """Take note of how a monitor is doing."""
        before, heard = self._liveness.update(status)
        if not self._live:
            _log_changes(before, heard)

    async def close(self) -> None:
        """Give the terminal back."""
        if self._live:
            self._live.stop()
            self._live = None
        await asyncio.to_thread(self._pipe.drain, 1.0)


def _log_changes(before: Heard | None, heard: Heard) -> None:
    status = heard.status
    if heard.absence:
        if before is None or before.state != heard.state:
            log.info("Monitor %s %s.", status.monitor, heard.absence)
        return
    if before and before.absence:
        log.info("Monitor %s is back.", status.monitor)
    states = {s.name: s.state for s in before.status.streams} if before and not before.absence else {}
    for stream in status.streams:
        if states.get(stream.name) != stream.state:
            log.info(
                "%s: %s%s", stream.name, STATES[stream.state][0], stream.detail and f" ({stream.detail})"
            )
