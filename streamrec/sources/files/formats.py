"""Which reader opens which file."""

import os
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from streamrec.errors import InputError
from streamrec.sources.files.edf_header import is_edf
from streamrec.sources.files.selection import Overrides
from streamrec.sources.recording import Recording

# Module NAME of this package has a function open_NAME(path, overrides). It is imported on first use.
_FORMATS = {
    "edf": (".edf", ".bdf", ".rec"),
}
SUFFIXES = tuple(suffix for suffixes in _FORMATS.values() for suffix in suffixes)


def open_recording(
    target: str | os.PathLike[str] | Any,
    *,
    channels: Sequence[str] | None = None,
    fs: float | None = None,
    unit: str | None = None,
) -> Recording:
    """Open a recording, to be read in pieces.

    Args:
        target: A file, a ``sim://`` address or an mne Raw.
        channels: The labels to use, in any spelling. By default, all EEG.
        fs: The rate in hertz, in place of the file's own.
        unit: The unit of the file's values (nV, uV, mV or V), in place of its own.

    Raises:
        InputError: The file cannot be read, holds no usable EEG, or has no rate that can be known.
    """
    overrides = Overrides([channels] if isinstance(channels, str) else channels, fs, unit)
    if not isinstance(target, str | os.PathLike):
        return _reader("raw")(target, overrides)
    if isinstance(target, str) and target.startswith("sim://"):
        return _reader("simulated")(target, overrides)
    path = Path(target)
    try:
        return _reader(_format_of(path))(path.absolute(), overrides)
    except FileNotFoundError:
        raise InputError(f"There is no file {target}. Check the path.") from None
    except OSError as error:
        raise InputError(f"Cannot read {target}: {error.strerror or error}.") from None
    except InputError as error:
        raise InputError(f"{target}: {error}") from None


def _reader(name: str) -> Callable[[Any, Overrides], Recording]:
    reader: Callable[[Any, Overrides], Recording]
    reader = getattr(import_module(f"{__package__}.{name}"), f"open_{name}")
    return reader


def _format_of(path: Path) -> str:
    by_name = next((name for name, ends in _FORMATS.items() if path.name.lower().endswith(ends)), None)
    if path.is_dir():
        if by_name == "mne_file":
            return by_name
        raise InputError("This is a folder. Name a recording in it.")
    if path.exists() and not path.is_file():
        raise InputError("This is a pipe or a device, and a recording is read twice. Save it as a file.")
    with path.open("rb") as file:
        head = file.read(256)
    if not head:
        raise InputError("No usable EEG: the file is empty. Check that it was saved in full.")
    if is_edf(head):
        return "edf"
    if by_name is None:
        raise InputError(f"The format is not known. Export it as EDF, or as one of: {' '.join(SUFFIXES)}")
    return by_name
