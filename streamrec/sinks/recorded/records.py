"""Blocks of any length, gaps and all, cut into data records of one length."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamrec.sinks.recorded.bdf_header import record_shape
from streamrec.sinks.recorded.ranges import Floats
from streamrec.sources.files.file_recording import FILLER
from streamrec.sources.recording import Annotation
from streamrec.stream import Block, StreamInfo

# A longer gap ends the file. A shorter one is filled in.
MAX_GAP_S = 10.0
_MAX_GAP_MARKS = 4
# The years 1985 to 2084, which the header's two digits can tell apart.
_DATABLE = (473_472_000, 3_629_145_600)


@dataclass(frozen=True, eq=False)
class Record:
    """Samples by channels from stream index ``index`` and Unix time ``time``. NaN where not ``acquired``."""

    info: StreamInfo
    index: int
    time: float
    values: Floats
    acquired: NDArray[np.bool_]

    def marks(self) -> list[Annotation]:
        """Annotations, in stream seconds, for what is not signal."""
        fs, marks = self.info.fs, []
        edges = np.flatnonzero(np.diff(self.acquired, prepend=True, append=True)).reshape(-1, 2)
        if len(edges) > _MAX_GAP_MARKS:
            spans = [(edges[0, 0], edges[-1, 1], "BAD_gaps")]
        else:
            spans = [(start, stop, FILLER) for start, stop in edges]
        missing = np.isnan(self.values) & self.acquired[:, None]
        if len(rows := np.flatnonzero(missing.any(axis=1))):
            labels = ", ".join(self.info.labels[channel] for channel in np.flatnonzero(missing.any(axis=0)))
            spans.append((rows[0], rows[-1] + 1, f"streamrec missing values: {labels}"))
        for start, stop, text in spans:
            marks.append(Annotation((self.index + int(start)) / fs, int(stop - start) / fs, text))
        return marks


class RecordCutter:
    """The records of one layout, from the block that it is made with until a long gap."""

    def __init__(self, info: StreamInfo, first: Block) -> None:
        self.info = info
        self.end = self._index = first.index
        self._length = record_shape(info.fs)[0]
        self._clock = (first.index, time.time() - len(first.samples) / info.fs)
        if info.start_time:
            self._set_clock(0, info.start_time.timestamp())
        self._clear()

    def accepts(self, info: StreamInfo, block: Block) -> bool:
        """Whether ``block`` can go on in the same file."""
        same = (info.fs, info.labels, info.unit, info.device) == (
            self.info.fs,
            self.info.labels,
            self.info.unit,
            self.info.device,
        )
        return same and 0 <= block.index - self.end <= MAX_GAP_S * info.fs

    def add(self, block: Block) -> Iterator[Record]:
        """The records that ``block`` completes."""
        self._set_clock(block.index, math.nan if block.time is None else block.time)
        self.end = block.end
        while self._index < block.end:
            start, stop = max(self._index, block.index), min(self._index + self._length, block.end)
            if start < stop:
                rows = slice(start - self._index, stop - self._index)
                self._values[rows] = block.samples[start - block.index : stop - block.index]
                self._acquired[rows] = True
            if self._index + self._length > block.end:
                return
            yield self._cut()

    def rest(self) -> Iterator[Record]:
        """The last samples, filled up to a record."""
        if self._acquired.any():
            yield self._cut()

    def _cut(self) -> Record:
        self._values[np.isinf(self._values)] = np.nan
        index, unix_s = self._clock
        unix_s += (self._index - index) / self.info.fs
        unix_s = unix_s if _DATABLE[0] < unix_s < _DATABLE[1] else time.time()
        record = Record(self.info, self._index, unix_s, self._values, self._acquired)
        self._index += self._length
        self._clear()
        return record

    def _clear(self) -> None:
        self._values = np.full((self._length, len(self.info.labels)), np.nan)
        self._acquired = np.zeros(self._length, bool)

    def _set_clock(self, index: int, unix_s: float) -> None:
        if _DATABLE[0] < unix_s < _DATABLE[1]:
            self._clock = (index, unix_s)
