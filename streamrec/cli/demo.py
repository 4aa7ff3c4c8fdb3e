"""``streamrec demo``."""

import logging
import sys
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from streamrec.cli.monitor import WEB_ADDRESS
from streamrec.errors import InputError, require

if TYPE_CHECKING:
    from streamrec.monitor.source_list import WatchedSource
    from streamrec.sinks.sink import Sink
    from streamrec.web.dashboard import Dashboard

log = logging.getLogger(__name__)

_ANY_PORT = "127.0.0.1:0"
# Slow enough to open the dashboard and follow the traces, unless a first compile has used up the time.
_WATCHABLE_SPEED = 6
_BRISK_SPEED = 15
_SEIZURE_WITHIN_S = 40.0


def demo(
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Play the patient at X times real time.")
    ] = None,
) -> None:
    """Watch a simulated patient have a seizure. Needs no device, broker or network."""
    from streamrec.monitor import process

    began = time.monotonic()
    with process.unattended():
        from streamrec.detection.compiling import prepare_kernels
        from streamrec.detection.settings import load_config
        from streamrec.detection.subjects import Subject
        from streamrec.monitor.source_list import WatchedSource
        from streamrec.sources.playback import Playback
        from streamrec.sources.simulated import open_scenario

        web = _can_serve()
        recording, config = open_scenario("sim://demo"), load_config()
        prepare_kernels([config])
        watched = web and sys.stdout.isatty()
        if speed is None:
            onset_s = next(note.onset for note in recording.annotations if note.text == "seizure")
            left_s = max(5.0, _SEIZURE_WITHIN_S - (time.monotonic() - began))
            speed = max(_WATCHABLE_SPEED if watched else _BRISK_SPEED, round(onset_s / left_s))
        patient = WatchedSource(
            Playback(recording, speed=speed, repeat=watched), [Subject(config.to_table())]
        )
        if not web:
            return _play(patient, speed, None)
        from streamrec.web.dashboard import Dashboard

        with TemporaryDirectory(prefix="streamrec-demo-") as state:
            try:
                return _play(patient, speed, Dashboard(WEB_ADDRESS, state=Path(state)))
            except InputError:
                return _play(patient, speed, Dashboard(_ANY_PORT, state=Path(state)))


def _can_serve() -> bool:
    try:
        require("aiohttp", "web", "The dashboard")
    except InputError as error:
        log.info("%s", error)
        return False
    return True


def _play(patient: "WatchedSource", speed: float, dashboard: "Dashboard | None") -> None:
    from streamrec.monitor import process
    from streamrec.monitor.journal import Journal
    from streamrec.monitor.supervisor import Monitor
    from streamrec.sinks.console import Console

    def ready() -> None:
        if dashboard:
            log.info("Dashboard: %s", dashboard.url)
        log.info("The demo is ready: a simulated patient at %g times real time.", speed)
        log.info("A pre-ictal warning (experimental) comes first, then a seizure.")

    sinks: list[Sink] = [dashboard] if dashboard else []
    with closing(Journal(None)) as journal:
        monitor = Monitor("demo", [patient], [*sinks, Console()], journal)
        if dashboard:
            dashboard.attach(monitor.accept_as_normal)
        process.run(monitor, ready)
