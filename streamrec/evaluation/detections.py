"""What the detector did with one recording, whatever its labels, and the file that keeps it for a rerun."""

from collections.abc import Callable
from pathlib import Path

from pydantic import BaseModel, TypeAdapter, ValidationError

from streamrec.episode import Episode
from streamrec.runtime.atomic_files import write_whole


class Detections(BaseModel):
    """The episodes at one sensitivity, and the seconds in which a rule could be judged."""

    ictal: list[Episode]
    preictal: list[Episode]
    watched_s: float


def kept(path: Path, detect: Callable[[], list[Detections]]) -> list[Detections]:
    """What ``path`` holds, or else what ``detect`` gives, which is then written there.

    The name of ``path`` is a digest of all that the result depends on, the program's version included.
    """
    layout = TypeAdapter(list[Detections])
    try:
        return layout.validate_json(path.read_bytes())
    except (FileNotFoundError, ValidationError):
        found = detect()
    write_whole(path, layout.dump_json(found))
    return found
