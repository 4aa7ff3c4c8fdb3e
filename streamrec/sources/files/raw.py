"""An mne Raw as a recording."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from streamrec.channels import Channel, Overrides, select
from streamrec.errors import InputError
from streamrec.sources.files.file_recording import FileRecording, Pieces, filler_ranges, piece_length
from streamrec.sources.files.stretches import Stretch, around_gaps, without
from streamrec.sources.recording import Annotation, Recording
from streamrec.units import microvolts_per

_FIFF_UNIT_V = 107


def open_raw(raw: Any, overrides: Overrides) -> Recording:
    """Wrap a Raw that the caller made. It is not changed, and is read when its samples are asked for."""
    if not any(base.__name__ == "BaseRaw" for base in type(raw).__mro__):
        raise InputError(f"A recording is a path, a sim:// address or an mne Raw, not {type(raw).__name__}.")
    file = next(filter(None, raw.filenames), None)
    return from_raw(raw, overrides, name=Path(file).stem if file else "raw")


def from_raw(
    raw: Any,
    overrides: Overrides,
    *,
    name: str,
    file_units: Sequence[str] | None = None,
    stretches: Sequence[Stretch] | None = None,
    annotations: Sequence[Annotation] | None = None,
    notes: Iterable[str] = (),
) -> FileRecording:
    """Wrap a Raw, with what a format's reader knows better than mne.

    Args:
        file_units: Each channel's unit in the file, which is what the user's unit stands in for.
    """
    fs = float(raw.info["sfreq"])
    units = ["V" if channel["unit"] == _FIFF_UNIT_V else "" for channel in raw.info["chs"]]
    kinds, undo = raw.get_channel_types(), np.ones(len(units))
    for position, unit in enumerate(file_units or ()):
        if not units[position]:
            # mne calls a channel "misc" for its unit, which says more.
            units[position], kinds[position] = unit, None
        elif factor := microvolts_per(unit):
            units[position], undo[position] = unit, 1e6 / factor
    channels = [
        Channel(label, fs, unit, kind, "marked as bad" if label in raw.info["bads"] else None)
        for label, unit, kind in zip(raw.ch_names, units, kinds, strict=True)
    ]
    selection = select(channels, overrides)
    if annotations is None:
        annotations = [
            Annotation(float(a["onset"] - raw.first_time), float(a["duration"]), str(a["description"]))
            for a in raw.annotations
        ]
    stretches = around_gaps(int(raw.n_times)) if stretches is None else stretches
    kept = without(stretches, filler_ranges(annotations, fs))

    def read() -> Pieces:
        for stretch in kept:
            for piece in stretch.pieces(piece_length(len(channels))):
                try:
                    values = raw.get_data(
                        selection.positions, piece.row, piece.row + piece.count, verbose=False
                    )
                except Exception as error:
                    raise InputError(
                        f"{name} is damaged or truncated after {piece.index / fs:g} s ({error}). "
                        "Copy or export it again."
                    ) from error
                yield piece.index, values.T * undo[selection.positions]

    date = raw.info["meas_date"]
    start_time = date and date + timedelta(seconds=float(raw.first_time))
    return FileRecording(
        name, selection, kept, read, start_time=start_time, annotations=annotations, notes=notes
    )
