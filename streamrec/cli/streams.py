"""``streamrec streams``."""

import json
import logging
import time
from typing import Annotated

import typer

from streamrec.cli.options import JsonOption
from streamrec.errors import InputError
from streamrec.text import printable

log = logging.getLogger(__name__)

_COLUMNS = ("name", "type", "channels", "fs", "hostname", "address", "problem")
_HEADINGS = ("NAME", "TYPE", "CHANNELS", "HZ", "HOST", "ADDRESS", "")


def streams(
    wait: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for answers.")] = 2.0,
    as_json: JsonOption = False,
) -> None:
    """List the LSL streams in reach, each with the address to monitor it by."""
    from streamrec.lsl.discovery import PEER_HINT, Discovery

    if not 0 < wait <= 3600:
        raise InputError(f"--wait is a number of seconds above 0 and up to 3600, not {wait:g}.")
    discovery = Discovery.shared()
    time.sleep(wait)
    outlets = discovery.outlets()
    rows = [
        {
            **{
                key: getattr(outlet, key)
                for key in ("name", "type", "channels", "fs", "hostname", "source_id")
            },
            "address": outlet.address_among(outlets),
            "problem": outlet.why_unusable(),
        }
        for outlet in outlets
    ]
    if not rows:
        log.warning("No LSL stream answered within %g s. %s", wait, PEER_HINT)
    for name in dict.fromkeys(
        outlet.name for outlet in outlets if "uid" in outlet.query_among(outlets).fields
    ):
        log.warning(
            "Only a uid tells the streams named %s apart, and it changes when a sender starts again. "
            "For a lasting address, give each its own name or source id.",
            name,
        )
    if as_json:
        print(json.dumps([{**row, "fs": row["fs"] if row["fs"] < 1e300 else None} for row in rows], indent=2))
    elif rows:
        _print_table([_HEADINGS, *(tuple(_cell(row[key]) for key in _COLUMNS) for row in rows)])


def _cell(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else printable(str(value))


def _print_table(lines: list[tuple[str, ...]]) -> None:
    # Plain columns are never wrapped or cut, so an address can be copied.
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
