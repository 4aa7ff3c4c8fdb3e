"""Standard output: a live view on a terminal, JSON Lines of alerts anywhere else."""

import asyncio
import logging
import sys
from collections.abc import Sequence
from typing import IO, TextIO, cast

import rich.console
from rich import box
from rich.console import Group, RenderableType
from rich.live import Live
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from streamrec.alert import Alert
from streamrec.runtime.pipe import Pipe
from streamrec.runtime.waits import Backoff, poll
from streamrec.sinks.liveness import Heard, Liveness
from streamrec.sinks.sink import Sink
from streamrec.status import MonitorStatus, StreamStatus
from streamrec.text import NOTICE, printable, stream_time

log = logging.getLogger(__name__)
# The most urgent first. The words carry the meaning where there is no colour.
STATES = {
    "ictal": ("ICTAL", "bold white on red"),
    "no_signal": ("NO SIGNAL", "bold magenta"),
    "unknown": ("UNKNOWN", "bold magenta"),
    "preictal": ("PRE-ICTAL (experimental)", "bold yellow"),
    "bad_signal": ("BAD SIGNAL", "magenta"),
    "warming_up": ("warming up", "cyan"),
    "normal": ("normal", "green"),
}
_KINDS = {
    "ictal": STATES["ictal"],
    "prolonged": ("PROLONGED SEIZURE", STATES["ictal"][1]),
    "early": ("EARLY (unconfirmed)", "yellow"),
    "preictal": STATES["preictal"],
    "signal_lost": ("SIGNAL LOST", "bold magenta"),
    "signal_bad": STATES["bad_signal"],
    "overload": ("OVERLOAD", "bold magenta"),
}
_MAX_NOTES = 6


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
            get_renderable=lambda: _overview(self._liveness.monitors(), screen.height),
            refresh_per_second=2,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=sys.stderr.isatty(),
        )
        self._live.start()

    async def alert(self, alert: Alert) -> None:
        """Print one alert."""
        if self._live:
            self._live.console.print(_alert_entry(alert))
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
            log.warning("Monitor %s %s.", status.monitor, heard.absence)
        return
    if before and before.absence:
        log.info("Monitor %s is back.", status.monitor)
    states = {s.name: s.state for s in before.status.streams} if before and not before.absence else {}
    for stream in status.streams:
        if states.get(stream.name) != stream.state:
            level = logging.INFO if stream.state in ("normal", "warming_up") else logging.WARNING
            detail = stream.detail and f" ({stream.detail})"
            log.log(level, "%s: %s%s", stream.name, STATES[stream.state][0], detail)


def _alert_entry(alert: Alert) -> RenderableType:
    """One alert, for the scrolling part of the terminal."""
    words, style = _KINDS.get(alert.kind, (printable(alert.kind).replace("_", " ").upper(), "bold"))
    ending = "" if alert.phase == "start" else " interrupted" if alert.interrupted else " ended"
    headline = Text.assemble(
        (f"{printable(alert.time[11:19])}Z " if alert.time else "", "dim"),
        (printable(alert.full_name), "bold"),
        f" at {stream_time(alert.t)}  ",
        (words + ending, "" if ending else style),
    )
    message = Text(printable(alert.message), "dim" if ending else "")
    return Group(headline, Padding(message, (0, 0, 0, 4), expand=False))


def _overview(monitors: Sequence[Heard], height: int) -> RenderableType:
    """The streams and the monitors' problems, in at most ``height`` lines."""
    notes = [f"Monitor {heard.status.monitor} {heard.absence}." for heard in monitors if heard.absence]
    for status in (heard.status for heard in monitors if not heard.absence):
        notes += [f"{status.monitor}: {problem}" for problem in status.problems]
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES - 1 :] = [f"and {len(notes) - _MAX_NOTES + 1} more problems"]

    rows = [
        ("unknown" if heard.absence else stream.state, heard.status.monitor, stream)
        for heard in monitors
        for stream in heard.status.streams
    ]
    room = max(1, height - len(notes) - 6)
    hidden = []
    if len(rows) > room:
        rows.sort(key=lambda row: list(STATES).index(row[0]))
        rows, hidden = rows[:room], [state for state, _, _ in rows[room:]]

    parts: list[RenderableType] = [Text()]
    parts.append(_table(rows, len(monitors) > 1) if rows else Text("No stream has been reported yet."))
    if hidden:
        counts = ", ".join(f"{hidden.count(state)} {STATES[state][0]}" for state in dict.fromkeys(hidden))
        parts.append(_line(f"and {len(hidden)} more: {counts}"))
    parts += [_line(note, "bold magenta") for note in notes]
    return Group(*parts, _line(NOTICE, "dim"))


def _table(rows: Sequence[tuple[str, str, StreamStatus]], several_monitors: bool) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, expand=True, collapse_padding=True)
    if several_monitors:
        table.add_column("Monitor", no_wrap=True, max_width=18)
    table.add_column("Stream", no_wrap=True, max_width=24)
    table.add_column("State", no_wrap=True)
    table.add_column("Time", no_wrap=True, justify="right")
    table.add_column("Lag", no_wrap=True, justify="right")
    # With few streams there is room for the whole reason.
    table.add_column("Detail", no_wrap=len(rows) > 3, ratio=1)
    for state, monitor, stream in rows:
        layout = f"{stream.channels} channel{'s' * (stream.channels != 1)} at {stream.fs or 0:g} Hz"
        detail = "" if state == "unknown" else stream.detail or (layout if stream.fs else "")
        cells = [
            Text(printable(stream.name)),
            Text.assemble(STATES[state]),
            Text(stream_time(stream.t)),
            Text(f"{stream.lag_s:.1f} s"),
            Text(printable(detail)),
        ]
        table.add_row(*[Text(printable(monitor))] * several_monitors, *cells)
    return table


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="ellipsis")
