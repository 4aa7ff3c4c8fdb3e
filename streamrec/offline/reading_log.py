"""Readings kept on disk, since a day of them would fill the memory."""

import os
import pickle
from array import array
from collections.abc import Sequence
from dataclasses import replace
from typing import IO, overload

from streamrec.reading import Reading


class ReadingLog(Sequence[Reading]):
    """A list of readings, without their ``pairs``, in a scratch file that only this object writes."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._file = scratch
        self._offsets = array("q")

    def append(self, reading: Reading) -> None:
        """Keep one more."""
        self._offsets.append(self._file.seek(0, os.SEEK_END))
        pickle.dump(replace(reading, pairs={}), self._file, pickle.HIGHEST_PROTOCOL)

    def __len__(self) -> int:
        return len(self._offsets)

    @overload
    def __getitem__(self, index: int) -> Reading: ...
    @overload
    def __getitem__(self, index: slice) -> list[Reading]: ...
    def __getitem__(self, index: int | slice) -> Reading | list[Reading]:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        self._file.seek(self._offsets[index])
        reading: Reading = pickle.load(self._file)
        return reading
