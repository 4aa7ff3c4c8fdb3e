"""Finding the marks of recorded files in the state of this machine's monitors."""

import logging
import sqlite3
from collections.abc import Collection
from contextlib import closing
from math import isfinite

from streamrec.episode import Span
from streamrec.review.store import STORE_FILE, Store
from streamrec.runtime.state import state_folder

log = logging.getLogger(__name__)

# For an episode whose end was lost with its monitor.
_ASSUMED_S = 30.0


def marks_of(names: Collection[str]) -> dict[str, dict[str, list[Span]]]:
    """The alerts of the recorded files with these names, in seconds from each file's start.

    Under ``true`` are those marked so, and under ``unsure`` those that nobody judged. A span may
    lie outside its file. A file that no dashboard knew is left out.
    """
    found: dict[str, dict[str, list[Span]]] = {}
    for path in sorted(state_folder("monitors").glob(f"*/{STORE_FILE}")) if names else ():
        try:
            with closing(Store(path)) as store:
                for file in (file for file in store.files() if file.file in names):
                    spans = found.setdefault(file.file, {"true": [], "unsure": []})
                    for entry in store.detections(file.run, file.stream):
                        episode = entry.episode
                        end = episode.end if isfinite(episode.end) else episode.t + _ASSUMED_S
                        if entry.mark != "false":
                            verdict = "true" if entry.mark == "true" else "unsure"
                            spans[verdict].append((episode.onset - file.t, end - file.t))
        except (OSError, sqlite3.Error) as error:
            log.warning("The marks in %s cannot be read, and are left out: %s.", path, error)
    return found
