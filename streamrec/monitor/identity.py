"""A monitor's name, under which it keeps its state and shows on a broker."""

import hashlib
import logging
import socket
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from streamrec.errors import InputError
from streamrec.monitor.journal import Journal, JournalInUseError
from streamrec.runtime.credentials import redact
from streamrec.runtime.state import state_folder
from streamrec.text import file_name, printable

log = logging.getLogger(__name__)

MAX_NAME_LENGTH = 64


def default_name(sources: Iterable[str]) -> str:
    """The host and a digest of ``sources``: the same at each start, and different for other sources."""
    # The name is published, and a new password must not leave the outbox behind.
    digest = hashlib.sha256(
        "\n".join(sorted(map(redact, sources))).encode(errors="surrogatepass")
    ).hexdigest()
    return f"{socket.gethostname().partition('.')[0][:40]}-{digest[:8]}"


def folder_of(name: str) -> Path:
    """Where the monitor called ``name`` keeps its state."""
    return state_folder("monitors", file_name(name))


def claim(name: str | None, sources: Iterable[str]) -> tuple[str, Journal]:
    """A name that no running monitor on this machine has, and its journal, whose lock reserves it."""
    if name is not None:
        if not (name.strip() and len(name) <= MAX_NAME_LENGTH and printable(name) == name):
            raise InputError(f"--name takes 1 to {MAX_NAME_LENGTH} printable characters, not {name!r}.")
        try:
            return name, _journal(name)
        except JournalInUseError:
            raise InputError(
                f"A monitor named {name!r} is running. Stop it, or give another --name."
            ) from None
    name = first = default_name(sources)
    numbers = count(2)
    while True:
        try:
            journal = _journal(name)
        except JournalInUseError:
            name = f"{first}-{next(numbers)}"
            continue
        if name != first:
            log.warning("Another monitor has these sources. Give each a --name to keep their state apart.")
        return name, journal


def _journal(name: str) -> Journal:
    return Journal(folder_of(name) / "journal.sqlite")
