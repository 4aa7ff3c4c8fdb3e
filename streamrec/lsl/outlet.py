"""Creating an LSL outlet, for markers and for replays."""

from typing import Any
from urllib.parse import unquote

import pylsl

from streamrec.errors import InputError
from streamrec.lsl.library import make_room, quiet_on_a_terminal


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
    make_room(1)
    try:
        return pylsl.StreamOutlet(info, max_buffered=buffer_s)
    except RuntimeError:
        raise InputError(
            "Cannot create an LSL outlet. Check that the network is up, and [ports] in lsl_api.cfg."
        ) from None
