"""Whose recording a file is."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from streamrec.errors import InputError
from streamrec.offline.inputs import Input
from streamrec.offline.labels.text_tables import read_rows

_IN_NAME = re.compile(r"sub-[A-Za-z0-9]+|chb\d\d")


def subjects_of(items: Sequence[Input]) -> list[str]:
    """By a ``manifest.tsv``, else a BIDS or CHB-MIT name, else the top subfolder, else the file itself."""
    manifest = cache(_manifest)

    def subject(item: Input) -> str:
        if path := item.path:
            # Up to the folder above the one that was searched.
            for folder in path.parents[: len(item.folder.parts) + 2]:
                if listed := manifest(folder).get(path):
                    return listed
            if named := _IN_NAME.match(path.name):
                return named[0]
        return item.folder.parts[0] if item.folder.parts else item.name

    return [subject(item) for item in items]


def _manifest(folder: Path) -> dict[Path, str]:
    try:
        _, rows = read_rows(folder / "manifest.tsv", ("file", "subject"))
    except InputError:
        # There is none, or it is someone else's kind of manifest.
        return {}
    return {folder / row["file"]: row["subject"] for _, row in rows if row["subject"] != "n/a"}
