"""The record of a finished analysis, kept in a hidden folder beside its outputs."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from streamrec.errors import InputError

STAMP_VERSION = 1
FOLDER = ".streamrec"


class _Versioned(BaseModel):
    version: int = STAMP_VERSION


class Stamp(_Versioned):
    """What was analysed, how, and what was written.

    Attributes:
        source: The recording's path or address.
        content: A digest of the recording, by which it is known after a move.
        key: A digest of everything that the outputs depend on, but for the labels.
        labels: A digest of the labels in the report.
        outputs: The digest of each output, by file name.
        replaced: The digests of the outputs of before, which a crash may have left in place.
        counts: The number of episodes of each kind.
        remarks: What the user was told of the recording.
    """

    source: str
    content: str
    key: str
    labels: str = ""
    outputs: dict[str, str]
    replaced: dict[str, str] = {}
    counts: dict[str, int]
    remarks: list[str]

    def wrote(self, path: Path) -> bool:
        """Whether ``path`` is an output of this analysis, or of the one before, that nobody has changed."""
        known = {self.outputs.get(path.name), self.replaced.get(path.name)} - {None}
        return bool(known) and digest_of(path) in known


def stamp_path(base: Path) -> Path:
    """Where the stamp of the outputs ``base_*`` is kept."""
    return base.parent / FOLDER / f"{base.name}.json"


def read_stamp(base: Path) -> Stamp | None:
    """The stamp of the outputs ``base_*``, unless there is none that can be read."""
    path = stamp_path(base)
    try:
        # Python's own parser, since a path need not be valid Unicode.
        table = json.loads(path.read_bytes())
        version = _Versioned.model_validate(table).version
        if version <= STAMP_VERSION:
            return Stamp.model_validate(table)
    except (OSError, ValueError):
        return None
    raise InputError(f"{path} has version {version}. Upgrade streamrec, or pass another --out.")


def key_of(value: Any) -> str:
    """A digest of anything that JSON can hold, and of dataclasses of such values."""
    return hashlib.sha256(json.dumps(value, default=asdict).encode()).hexdigest()


def digest_of(path: Path) -> str | None:
    """The SHA-256 of a file; None where there is no such file."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except FileNotFoundError:
        return None
