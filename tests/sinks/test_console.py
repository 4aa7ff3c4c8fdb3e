import asyncio
import io
import logging
import os
import re

import pytest

from streamrec.alert import Alert
from streamrec.sinks.console import Console
from streamrec.status import MonitorStatus, StreamStatus


class Terminal(io.StringIO):
    def isatty(self):
        return True


def alert(kind="ictal", stream="bed", message="Loud."):
    return Alert.start(run="r", stream=stream, kind=kind, t=3725, onset=3720, message=message)


def status(monitor="ward", **states):
    streams = tuple(StreamStatus(name=name, state=state) for name, state in states.items())
    return MonitorStatus(monitor=monitor, streams=streams)


@pytest.fixture
def show(monkeypatch):
    """What a terminal of 100 by 24 is sent for these alerts and statuses, without its colours."""
    for name, value in {"TERM": "xterm", "COLUMNS": "100", "LINES": "24"}.items():
        monkeypatch.setenv(name, value)

    async def run(*items):
        terminal = Terminal()
        console = Console(terminal)
        await console.open()
        for item in items:
            await (console.alert(item) if isinstance(item, Alert) else console.status(item))
        await console.close()
        return re.sub(r"\x1b\[[\d;]*m", "", terminal.getvalue())

    return run


async def test_a_terminal_shows_states_alerts_and_the_caveats(show):
    screen = await show(status(a="warming_up", b="no_signal"), alert("preictal"))
    for words in ("warming up", "NO SIGNAL", "bed at 1:02:05  PRE-ICTAL (experimental)", "Research software"):
        assert words in screen


async def test_a_prolonged_seizure_and_a_kind_from_a_later_release_are_shown(show):
    screen = await show(alert("prolonged"), alert("later_kind"))
    assert re.search("(?s)PROLONGED SEIZURE.*LATER KIND", screen)


async def test_names_are_shown_and_not_obeyed(show):
    name = "[red]\x1b[2J[/x]"
    screen = await show(status(name, **{name: "normal"}), status("other"), alert(stream=name, message=name))
    assert "\x1b[2J" not in screen
    assert screen.count("[red]\\x1b[2J[/x]") >= 4


async def test_the_streams_of_a_dead_monitor_do_not_look_normal(show):
    screen = await show(status(bed="normal"), MonitorStatus(monitor="ward", online=False))
    last_view = screen.rpartition("State")[2]
    assert re.search(r"bed +UNKNOWN", last_view)
    assert "ward is offline" in last_view


async def test_an_old_status_that_a_broker_kept_does_not_look_normal(show, caplog):
    caplog.set_level("INFO")
    old = status(bed="normal").model_copy(update={"time": "2020-01-01T00:00:00Z"})
    await Console(io.StringIO()).status(old)
    screen = await show(old) + caplog.text
    assert "Monitor ward has not been heard" in caplog.text
    assert screen.count("has not been heard") >= 2
    assert "normal" not in screen


async def test_a_ward_taller_than_the_terminal_shows_the_urgent_streams(show):
    screen = await show(status(**{f"bed{n}": "ictal" if n == 63 else "normal" for n in range(64)}))
    assert re.search(r"bed63 +ICTAL", screen)
    assert "and 46 more: 46 normal" in screen


async def test_a_pipe_gets_alerts_as_json_lines_and_the_log_gets_changes_of_state(caplog):
    output = io.StringIO()
    console = Console(output)
    await console.open()
    with caplog.at_level(logging.INFO):
        for state in ("warming_up", "warming_up", "normal"):
            await console.status(status(bed=state))
    await console.alert(alert())
    assert output.getvalue() == alert().to_json() + "\n"
    assert caplog.messages == ["bed: warming up", "bed: normal"]
    await console.close()


async def test_a_full_pipe_holds_up_only_its_own_alert_and_a_closed_one_is_a_problem():
    reading, writing = os.pipe()
    with os.fdopen(writing, "w") as output:
        console = Console(output)
        await console.open()
        waiting = asyncio.create_task(console.alert(alert(message="x" * 500_000)))
        await asyncio.sleep(0.1)
        assert not waiting.done()
        os.close(reading)
        await waiting
        assert console.closed
        assert "nothing reads" in console.problem
        await console.close()
