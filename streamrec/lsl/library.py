"""liblsl's own log, which it writes past Python and into the middle of a live view."""

import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import pylsl

from streamrec.text import user_path

_QUIET = "\n[log]\nlevel = -3\n"


@cache
def quiet_on_a_terminal() -> None:
    """Keep the user's settings, and add a log level where they have none. Call it before any use of LSL."""
    if os.isatty(2) and (settings := _quieted()):
        pylsl.set_config_content(settings)


def _quieted() -> str | None:
    """None where liblsl had better read the file itself: a missing setting could widen its reach."""
    places = ["lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg"]
    with suppress(OSError, UnicodeError):
        if named := os.environ.get("LSLAPICFG"):
            path: Path | None = Path(named)
        else:
            path = next(filter(Path.exists, map(user_path, places)), None)
        text = path.read_text(encoding="utf-8") if path else ""
        if "\0" not in text and not re.search(r"^\s*\[log\]", text, re.MULTILINE):
            return text + _QUIET
    return None
