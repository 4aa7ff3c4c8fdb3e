"""The ``streamrec`` command. A command's module imports its work only when it runs, to keep --help quick."""

import io
import logging
import os
import signal
import sys
import time
from importlib import import_module
from typing import Annotated

import typer

from streamrec.errors import StreamrecError
from streamrec.text import printable
from streamrec.version import __version__

COMMANDS = (
    "demo",
    "monitor",
    "replay",
    "analyze",
    "review",
    "summary",
    "subscribe",
    "notify",
    "streams",
    "info",
    "evaluate",
    "calibrate",
    "learn",
)
# These run for weeks, so each line of their log has a time and a level.
_SERVICES = ("monitor", "subscribe")

app = typer.Typer(
    help="Real-time seizure monitoring of EEG with recurrence analysis.\n\n"
    "Research software, not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    app.command(_name)(getattr(import_module(f"{__name__}.{_name}"), _name))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"streamrec {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    if context.invoked_subcommand in _SERVICES:
        _stamp_log()


def _stamp_log() -> None:
    """Begin each line with its level and its time, in UTC as an alert's is."""
    stamped = logging.Formatter("%(asctime)s.%(msecs)03dZ %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S")
    stamped.converter = time.gmtime
    # The last resort prints the warnings of libraries.
    for handler in filter(None, [*logging.getLogger("streamrec").handlers, logging.lastResort]):
        handler.setFormatter(stamped)


class _PlainLines(logging.Handler):
    """Logs to whatever stderr is now, since a live view takes it over, with users' text made harmless."""

    def emit(self, record: logging.LogRecord) -> None:
        print(_harmless(self.format(record)), file=sys.stderr, flush=True)


def _harmless(message: str) -> str:
    return "\n".join(map(printable, message.split("\n")))


def main() -> None:
    """Run a command. Bad input exits 2 with one message."""
    log = logging.getLogger("streamrec")
    log.addHandler(_PlainLines())
    log.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A label that the terminal's encoding lacks is spelled out.
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app()
    except StreamrecError as error:
        print(f"streamrec: {_harmless(str(error))}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        # The reader of our output has gone. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
