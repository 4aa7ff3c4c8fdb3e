"""``streamrec demo``."""

import logging
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from streamrec.cli.monitor import WEB_ADDRESS
from streamrec.errors import InputError, require

if TYPE_CHECKING:
    from streamrec.monitor.ward import Bed
    from streamrec.sinks.sink import Sink
    from streamrec.web.dashboard import Dashboard

log = logging.getLogger(__name__)

_ANY_PORT = "127.0.0.1:0"


def demo(
    speed: Annotated[float, typer.Option(metavar="X", help="Play the patient at X times real time.")] = 12.0,
) -> None:
    """Watch a simulated patient have a seizure. Needs no device, broker or network."""
    from streamrec.monitor import process

    with process.starting_up():
        from streamrec.detection.settings import load_config
        from streamrec.monitor.compiling import prepare_kernels
        from streamrec.monitor.encore import Encore
        from streamrec.monitor.ward import Bed
        from streamrec.sources.playback import Playback
        from streamrec.sources.simulated import open_scenario

        web = _can_serve()
        player = Encore if web and sys.stdout.isatty() else Playback
        bed = Bed(player(open_scenario("sim://demo"), speed=speed), load_config())
        prepare_kernels([bed.config])
        if not web:
            return _play(bed, speed, None)
        from streamrec.web.dashboard import Dashboard

        with TemporaryDirectory(prefix="streamrec-demo-") as state:
            try:
                return _play(bed, speed, Dashboard(WEB_ADDRESS, state=Path(state)))
            except InputError:
                return _play(bed, speed, Dashboard(_ANY_PORT, state=Path(state)))


def _can_serve() -> bool:
    try:
        require("aiohttp", "web", "The dashboard")
    except InputError as error:
        log.info("%s", error)
        return False
    return True


def _play(bed: "Bed", speed: float, dashboard: "Dashboard | None") -> None:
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
        process.run(Monitor("demo", [bed], [*sinks, Console()], journal), ready)
