"""What liblsl needs before it is used: file descriptors, and its log kept out of a live view."""

import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import pylsl

from streamrec.errors import InputError
from streamrec.runtime.open_files import MORE_FILES, raise_file_limit
from streamrec.text import user_path

_QUIET = "\n[log]\nlevel = -3\n"
_FILES_PER_STREAM = 12
# The search for streams, the event loop, the journal and the sinks.
_OTHER_FILES = 32


def make_room(streams: int) -> None:
    """See that so many streams can be open at once. Short of descriptors, liblsl gives no reason."""
    needed = _OTHER_FILES + _FILES_PER_STREAM * streams
    if needed > (limit := raise_file_limit()):
        what = f"{streams} LSL streams need" if streams > 1 else "LSL needs"
        raise InputError(f"{what} about {needed} open files, and this process may have {limit}. {MORE_FILES}")


@cache
def quiet_on_a_terminal() -> None:
    """Keep the user's settings, and add a log level where they have none. Call it before any use of LSL."""
    if os.isatty(2) and (settings := _quieted()):
        # Before 1.17.7 liblsl takes no settings this way. It then reads its file, and its log shows.
        with suppress(NotImplementedError):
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
