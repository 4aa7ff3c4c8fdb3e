"""Which reader opens which file."""

import os
import re
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from streamrec.channels import Overrides
from streamrec.errors import InputError
from streamrec.sources.files.edf_header import is_edf
from streamrec.sources.recording import Recording
from streamrec.text import detect_encoding, user_path

# Module NAME of this package has a function open_NAME(path, overrides). It is imported on first use.
_FORMATS = {
    "edf": (".edf", ".bdf", ".rec"),
    "brainvision": (".vhdr", ".ahdr"),
    "xdf": (".xdf", ".xdfz", ".xdf.gz"),
    "tables": (".csv", ".tsv", ".txt"),
    "mne_file": (".fif", ".fif.gz", ".set", ".gdf", ".cnt", ".mff", ".lay", ".nedf", ".cdt", ".ns3", ".nxe"),
}
SUFFIXES = tuple(suffix for suffixes in _FORMATS.values() for suffix in suffixes)
# Where a format keeps its samples or marks in a second file.
COMPANIONS = {
    ".vhdr": (".eeg", ".dat", ".vmrk"),
    ".ahdr": (".eeg", ".amrk"),
    ".set": (".fdt",),
    ".lay": (".dat",),
}
FOLDER_FORMATS = (".mff", ".mefd", ".ds")


def open_recording(
    target: str | os.PathLike[str] | Any,
    *,
    channels: Sequence[str] | None = None,
    fs: float | None = None,
    unit: str | None = None,
    labels: Sequence[str] | None = None,
) -> Recording:
    """Open a recording, to be read in pieces.

    Args:
        target: A file, a ``sim://`` address or an mne Raw.
        channels: The labels to use, in any spelling. By default, all EEG.
        fs: The rate in hertz, in place of the file's own.
        unit: The unit of the file's values (nV, uV, mV or V), in place of its own.
        labels: A name for each channel in order, in place of the file's own. ``channels`` goes by these.

    Raises:
        InputError: The file cannot be read, holds no usable EEG, or has no rate that can be known.
    """
    channels, labels = ([names] if isinstance(names, str) else names for names in (channels, labels))
    overrides = Overrides(channels, fs, unit, labels)
    if not isinstance(target, str | os.PathLike):
        return _reader("raw")(target, overrides)
    if isinstance(target, str) and target.startswith("sim://"):
        return _reader("simulated")(target, overrides)
    if isinstance(target, str) and (scheme := re.match(r"\w{2,}://", target)):
        raise InputError(f"{scheme[0]} is not a recording. Name a file, or use monitor for a live stream.")
    path = user_path(target)
    try:
        path = _main_file(path)
        return _reader(_format_of(path))(path.absolute(), overrides)
    except FileNotFoundError:
        raise InputError(f"There is no file {target}. Check the path.") from None
    except OSError as error:
        raise InputError(f"Cannot read {target}: {error.strerror or error}.") from None
    except InputError as error:
        raise InputError(f"{target}: {error}") from None


def _reader(name: str) -> Callable[[Any, Overrides], Recording]:
    module = import_module(f"{__package__}.{name}")
    reader: Callable[[Any, Overrides], Recording] = getattr(module, f"open_{name}")
    return reader


def _main_file(path: Path) -> Path:
    """The header, where ``path`` is one of the files that belong to it."""
    suffixes = [spelling for header in _headers_of(path) for spelling in (header, header.upper())]
    return next(filter(Path.exists, map(path.with_suffix, suffixes)), path) if path.exists() else path


def _headers_of(path: Path) -> list[str]:
    return [header for header, companions in COMPANIONS.items() if path.suffix.lower() in companions]


def _format_of(path: Path) -> str:
    by_name = next((name for name, ends in _FORMATS.items() if path.name.lower().endswith(ends)), None)
    if path.is_dir():
        if path.suffix.lower() in FOLDER_FORMATS:
            return "mne_file"
        raise InputError("This is a folder. Name a recording in it.")
    if path.exists() and not path.is_file():
        raise InputError("This is a pipe or a device, and a recording is read twice. Save it as a file.")
    with path.open("rb") as file:
        head = file.read(4096)
    if not head:
        raise InputError("No usable EEG: the file is empty. Check that it was saved in full.")
    if is_edf(head):
        return "edf"
    if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError("This is a workbook or a ZIP archive. Save the sheet as CSV, or unpack the archive.")
    if head.startswith(b"\x1f\x8b") and by_name not in {"xdf", "mne_file"}:
        raise InputError("This file is compressed. Unpack it first, as with gunzip.")
    if path.suffix.lower() in {".mat", ".npy"}:
        raise InputError(
            "An array file has no standard place for the rate and the labels. "
            "Save it as CSV with one row per sample, or give the array to streamrec.Detector."
        )
    if head.startswith(b"version https://git-lfs"):
        raise InputError("This is a Git LFS pointer, not the recording. Fetch it with: git lfs pull")
    if path.suffix.lower() in {".vmrk", ".fdt"}:
        raise InputError(f"Its header, a {_headers_of(path)[0]} file, is missing. Put it beside it.")
    is_text = not re.search(r"[\0-\x08\x0e-\x19]", head.decode(detect_encoding(head), errors="replace"))
    return by_name or ("tables" if is_text else "mne_file")
