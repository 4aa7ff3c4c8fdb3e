"""Whose signal a recorded file holds: in its header, and in a file beside it where that has no room."""

import json
import re
from dataclasses import asdict
from pathlib import Path
from urllib.parse import unquote

from pydantic import TypeAdapter

from streamrec.errors import InputError
from streamrec.stream import SubjectId
from streamrec.text import read_text

OWNER_VERSION = 1


def write_owner(recorded: Path, owner: SubjectId, header: bytes) -> None:
    """Write ``STEM.json`` beside ``recorded``, unless its ``header`` says all there is to say."""
    if _in_header(header) != owner:
        table = {"version": OWNER_VERSION, **asdict(owner)}
        recorded.with_suffix(".json").write_text(f"{json.dumps(table)}\n", encoding="ascii")


def read_owner(path: Path) -> SubjectId | None:
    """The subject of a file that the recorder wrote. None for any other file."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            owner = _in_header(file.read(256))
    except OSError:
        # Whoever opens it as a recording reports that.
        return None
    beside = path.with_suffix(".json")
    if owner is None or not beside.is_file():
        return owner
    try:
        table = json.loads(read_text(beside))
        if table["version"] <= OWNER_VERSION:
            return TypeAdapter(SubjectId).validate_python(table)
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{beside} does not name its recording's subject. Restore it, or remove it."
        ) from None
    raise InputError(f"{beside} has version {table['version']}. Upgrade streamrec to read it.")


def _in_header(header: bytes) -> SubjectId | None:
    if not (header.startswith(b"\xffBIOSEMI") and re.search(rb" streamrec-\d", header[88:168])):
        return None
    name = unquote(header[8:88].partition(b" ")[0])
    return SubjectId(name, name)
