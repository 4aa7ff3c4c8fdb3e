"""Every other format that mne reads."""

import shutil
import tempfile
import warnings
import weakref
from bisect import bisect_left
from pathlib import Path
from typing import Any

from streamrec.channels import Overrides
from streamrec.errors import InputError, require
from streamrec.sources.files.raw import from_raw
from streamrec.sources.files.stretches import around_gaps
from streamrec.sources.recording import Recording

# mne's remarks that have no bearing on the samples.
_IRRELEVANT_WARNINGS = (
    "naming conventions",
    "filter",
    "montage",
    "coordinate",
    "fiducial",
    "misc",
    "preload",
    "datapoints",
)


def open_mne_file(path: Path, overrides: Overrides) -> Recording:
    """Open a file with the reader that mne has for its extension."""
    if path.suffix.islower() or not path.suffix:
        raw, notes = read_with_mne(path)
    else:
        # Several of mne's readers insist on lower-case extensions, for the files beside this one too.
        links = Path(tempfile.mkdtemp(prefix="streamrec-"))
        try:
            raw, notes = read_with_mne(_link_in_lower_case(path, links))
        except BaseException:
            shutil.rmtree(links)
            raise
        weakref.finalize(raw, shutil.rmtree, links, ignore_errors=True)
    rows = int(raw.n_times)
    if not _can_read(raw, rows - 1):
        rows = bisect_left(range(rows), True, key=lambda row: not _can_read(raw, row))
        notes.append(
            f"The file is truncated: it ends at {rows / raw.info['sfreq']:g} s, before it says it does."
        )
    return from_raw(raw, overrides, name=path.stem, stretches=around_gaps(rows), notes=notes)


def _can_read(raw: Any, row: int) -> bool:
    try:
        raw.get_data([0], row, row + 1, verbose="error")
    except Exception:
        return False
    return True


def read_with_mne(path: Path) -> tuple[Any, list[str]]:
    """The Raw, not yet loaded where its reader allows, and mne's warnings as notes."""
    io = require("mne.io", "files", f"Reading {path.suffix or 'such'} files")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            raw = io.read_raw(path, verbose="warning")
        # mne's readers raise whatever their parsing runs into.
        except Exception as error:
            reason = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
            raise InputError(
                f"mne cannot read it ({reason}). Check that it is whole, or export it as EDF."
            ) from error
    remarks = dict.fromkeys(" ".join(str(w.message).split()) for w in caught if w.category is RuntimeWarning)
    return raw, [
        f"mne: {text}" for text in remarks if not any(w in text.lower() for w in _IRRELEVANT_WARNINGS)
    ]


def _link_in_lower_case(path: Path, folder: Path) -> Path:
    stem = path.name.partition(".")[0]
    for sibling in path.parent.iterdir():
        if sibling.name.startswith(f"{stem}."):
            for name in (sibling.name, stem + sibling.name[len(stem) :].lower()):
                if not (folder / name).exists():
                    _link(folder / name, sibling)
    return folder / (stem + path.name[len(stem) :].lower())


def _link(link: Path, target: Path) -> None:
    try:
        link.symlink_to(target)
    except OSError:
        # Windows lets few accounts make symbolic links, and hard links do not cross drives.
        try:
            link.hardlink_to(target)
        except OSError:
            (shutil.copytree if target.is_dir() else shutil.copyfile)(target, link)
