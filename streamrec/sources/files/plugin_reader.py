"""What a plug-in's file reader offers, and the recording that is made of it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime
from math import isfinite
from operator import index
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamrec.channels import Channel, Overrides, select
from streamrec.errors import InputError
from streamrec.registry import READERS, Plugin
from streamrec.sources.files.file_recording import FileRecording, Pieces, around_gaps, piece_length
from streamrec.sources.recording import Annotation, Recording


class FileReader(ABC):
    """One file of a format of your own. Set the attributes in ``__init__(path)``, and define ``read``.

    streamrec chooses the channels, converts the unit, and applies ``--fs`` and the like. Raise
    ``InputError`` for a file that cannot be read. Nothing is closed, so open the file in each ``read``.

    Attributes:
        path: The file, or the folder of a format that is one.
        fs: The rate in hertz. None where the file does not say: the user must then give it.
        labels: The name of each channel.
        samples: How many samples each channel holds.
        unit: ``"nV"``, ``"uV"``, ``"mV"`` or ``"V"``. None where it is unknown.
        start_time: When the first sample was taken, where that is known.
        annotations: The file's own notes, such as seizure labels.
    """

    fs: float | None
    labels: Sequence[str]
    samples: int
    unit: str | None = None
    start_time: datetime | None = None
    annotations: Sequence[Annotation] = ()

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def read(self, start: int, stop: int) -> ArrayLike:
        """Read the samples from index ``start`` up to ``stop``.

        Returns:
            ``stop - start`` samples by all channels, with NaN for a lost sample.
        """


def open_with_plugin(plugin: Plugin, path: Path, overrides: Overrides) -> Recording:
    """The recording at ``path``, as the reader of ``plugin`` gives it."""
    reader_class = READERS.load(plugin.name, _verify)
    with plugin.blamed():
        reader = reader_class(path)
        fs, samples = float(reader.fs or overrides.fs or 0), index(reader.samples)
        channels = [Channel(str(label), fs, str(reader.unit or "")) for label in reader.labels]
        notes = [Annotation(float(a.onset), float(a.duration), str(a.text)) for a in reader.annotations]
        if not isinstance(start_time := reader.start_time, datetime | None):
            raise TypeError(f"start_time must be a datetime, not {start_time!r}")
    if not (isfinite(fs) and fs > 0):
        raise InputError(f"The {plugin} finds no rate in this file. Pass --fs.")
    selection, stretches = select(channels, overrides), around_gaps(samples)

    def read() -> Pieces:
        for piece in stretches[0].pieces(piece_length(len(channels))):
            with plugin.blamed():
                values = np.asarray(reader.read(piece.index, piece.end), dtype=np.float64)
                if values.shape != (shape := (piece.count, len(channels))):
                    raise TypeError(f"read must give samples by channels, {shape}, not {values.shape}")
            yield piece.index, values[:, selection.positions]

    name = path.name[: -len(plugin.name)] or path.name
    return FileRecording(name, selection, stretches, read, start_time=start_time, annotations=notes)


def _verify(reader: Any) -> None:
    if not (isinstance(reader, type) and issubclass(reader, FileReader)):
        raise TypeError("it must be a subclass of streamrec.FileReader")
