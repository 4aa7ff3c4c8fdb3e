"""What every format's reader returns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

from numpy.typing import NDArray

from streamrec.channels import Selection, Skipped
from streamrec.errors import InputError
from streamrec.sources.files.stretches import Stretch
from streamrec.sources.recording import Annotation, Recording
from streamrec.stream import Block, StreamInfo

Values = NDArray[Any]
Pieces = Iterator[tuple[int, Values]]

# mne's name for samples that were never acquired, and stand in the file only to keep time.
FILLER = "BAD_ACQ_SKIP"
_VALUES_PER_PIECE = 1 << 18


def piece_length(channels: int) -> int:
    """How many samples of that many channels to read at a time."""
    return max(_VALUES_PER_PIECE // channels, 16)


def filler_ranges(annotations: Iterable[Annotation], fs: float) -> list[tuple[int, int]]:
    """The ranges of stream indices that annotations mark as never acquired."""
    marks = (mark for mark in annotations if mark.text == FILLER)
    return [(round(mark.onset * fs), round((mark.onset + mark.duration) * fs)) for mark in marks]


class FileRecording(Recording):
    """The chosen channels of a file, in µV where their unit is known.

    Args:
        stretches: Where the samples lie.
        read: Gives the stretches' samples in the file's unit, as pieces with their first stream index.
        annotations: Timed by the file's own rate.
        skipped: What is left out besides the selection's.
    """

    def __init__(
        self,
        name: str,
        selection: Selection,
        stretches: Sequence[Stretch],
        read: Callable[[], Pieces],
        *,
        start_time: datetime | None = None,
        annotations: Iterable[Annotation] = (),
        skipped: Iterable[Skipped] = (),
        notes: Iterable[str] = (),
    ) -> None:
        if not stretches:
            raise InputError("No usable EEG: the file holds no samples. Check that it was saved in full.")
        self.info = StreamInfo(name, selection.fs, selection.labels, selection.unit, start_time=start_time)
        self.samples = sum(stretch.count for stretch in stretches)
        self.end = stretches[-1].end
        self.skipped = (*selection.skipped, *skipped)
        pace = selection.own_fs / selection.fs
        self.annotations = tuple(Annotation(a.onset * pace, a.duration * pace, a.text) for a in annotations)
        self.notes = (*notes, *selection.notes, *_gap_note(stretches, selection.fs))
        self.mixed_rates = selection.mixed_rates
        self._selection = selection
        self._read = read

    def blocks(self) -> Iterator[Block]:
        try:
            for index, values in self._read():
                yield Block(index, self._selection.convert(values))
        except OSError as error:
            raise InputError(f"Cannot read {self.info.name} any more: {error.strerror or error}.") from None


def _gap_note(stretches: Sequence[Stretch], fs: float) -> list[str]:
    ends = [0, *(stretch.end for stretch in stretches)]
    gaps = [(end, s.index - end) for end, s in zip(ends, stretches, strict=False) if s.index > end]
    if not gaps:
        return []
    total, first = sum(length for _, length in gaps) / fs, gaps[0][0] / fs
    if len(gaps) == 1:
        return [f"There is a gap of {total:g} s at {first:g} s. Stream time runs on through it."]
    return [
        f"There are {len(gaps)} gaps, {total:g} s in all, from {first:g} s on. Stream time includes them."
    ]
