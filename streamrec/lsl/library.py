"""Setting liblsl up (file descriptors, and its log kept out of a live view) and creating outlets."""

import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pylsl

from streamrec.errors import InputError
from streamrec.runtime.open_files import MORE_FILES, raise_file_limit
from streamrec.text import user_path

_QUIET = "\n[log]\nlevel = -3\n"
_FILES_PER_STREAM = 12
# The search for streams, the event loop, the journal and the sinks.
_OTHER_FILES = 32


def check_file_limit(streams: int) -> None:
    """Check that this many streams can be open. Without descriptors, liblsl fails and gives no reason."""
    needed = _OTHER_FILES + _FILES_PER_STREAM * streams
    if needed > (limit := raise_file_limit()):
        what = f"{streams} LSL streams need" if streams > 1 else "LSL needs"
        raise InputError(f"{what} about {needed} open files, and this process may have {limit}. {MORE_FILES}")


@cache
def quiet_on_a_terminal() -> None:
    """Keep the user's settings, and add a log level where they have none. Call it before any use of LSL."""
    if os.isatty(2) and (settings := _settings_without_log()):
        # Before 1.17.7 liblsl takes no settings this way. It then reads its file, and its log shows.
        with suppress(NotImplementedError):
            pylsl.set_config_content(settings)


def _settings_without_log() -> str | None:
    """None if liblsl should read the file itself: a lost setting could make it search more networks."""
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


def outlet_name(uri: str) -> str:
    """The name in ``lsl://NAME``."""
    written = uri.partition("://")[2]
    name = unquote(written)
    if not name or "?" in written or not name.isprintable():
        raise InputError("To send over LSL, give the new stream's name and no query, as in lsl://MyStream.")
    return name


def new_description(name: str, kind: str, channels: int, fs: float, form: str, source_id: str) -> Any:
    """What an outlet tells of itself."""
    quiet_on_a_terminal()
    return pylsl.StreamInfo(name, kind, channels, fs, form, source_id)


def new_outlet(info: Any, buffer_s: int) -> Any:
    """A visible outlet. It closes with its last reference."""
    check_file_limit(1)
    try:
        return pylsl.StreamOutlet(info, max_buffered=buffer_s)
    except RuntimeError:
        raise InputError(
            "Cannot create an LSL outlet. Check that the network is up, and [ports] in lsl_api.cfg."
        ) from None
