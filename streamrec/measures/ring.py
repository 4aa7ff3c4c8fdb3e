"""A ring buffer of the latest samples."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class RingBuffer:
    """The last ``capacity`` rows of a samples-by-channels series.

    Every row is stored twice, ``capacity`` apart, so any trailing stretch is one contiguous view
    and nothing is rolled.

    >>> ring = RingBuffer(3, 1)
    >>> ring.extend(np.arange(5.0)[:, None])
    >>> ring.last(2).ravel()
    array([3., 4.])
    """

    def __init__(self, capacity: int, channels: int, dtype: DTypeLike = np.float64) -> None:
        self.capacity = capacity
        self.written = 0
        self._rows = np.zeros((2 * capacity, channels), dtype)

    def __len__(self) -> int:
        return min(self.written, self.capacity)

    @property
    def full(self) -> bool:
        """Whether ``capacity`` rows have been written."""
        return self.written >= self.capacity

    def extend(self, samples: NDArray[Any]) -> None:
        """Append a copy of ``samples``."""
        size = self.capacity
        kept = samples[-size:]
        start = (self.written + len(samples) - len(kept)) % size
        stop = start + len(kept)
        self._rows[start:stop] = kept
        before_wrap = min(stop, size) - start
        self._rows[start + size : start + size + before_wrap] = kept[:before_wrap]
        if stop > size:
            self._rows[: stop - size] = kept[before_wrap:]
        self.written += len(samples)

    def last(self, count: int | None = None) -> NDArray[Any]:
        """Up to ``count`` latest rows, oldest first: a view that holds until the next ``extend``."""
        count = len(self) if count is None else min(count, len(self))
        stop = self.written % self.capacity + self.capacity
        return self._rows[stop - count : stop]
