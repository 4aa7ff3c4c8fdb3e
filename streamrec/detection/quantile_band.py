"""One quantile of a sliding window, from the few sorted values around it.

A band is a stretch of the sorted window. A value that enters or leaves outside it changes one count at most.
The window is read again only when the quantile has left the band. Sorted windows would give the same
quantiles, but take a third of a subject's memory, and pass through the CPU's cache at every step.
"""

from typing import Any

import numpy as np

from streamrec.measures.jit import any_int, inner_kernel
from streamrec.measures.medians import Singles, exchange, sort_known
from streamrec.reading import Floats

ROOM = 80
_FILLED = 64

# How many of the window's values lie ``below`` the band, how many in it, and its least and greatest.
# A ``size`` of 0 means that it must be filled anew.
BAND = np.dtype([("below", "i4"), ("size", "i4"), ("low", "f4"), ("high", "f4")])


@inner_kernel
def follow_band(band: Any, ordered: Singles, number: int, leaving: Any, entering: Any) -> None:
    """Take one value out of the window and put another in; either may be NaN.

    The band's values are the row of that ``number`` in ``ordered``, whose rows have ``ROOM`` for so many.
    """
    band.below += int(entering < band.low) - int(leaving < band.low)
    leaves, enters = band.low <= leaving <= band.high, band.low <= entering <= band.high
    if band.size and (leaves or enters):
        nothing, first, flat = np.float32(np.nan), number * ROOM, ordered.reshape(ordered.size)
        size = exchange(
            flat, first, band.size, leaving if leaves else nothing, entering if enters else nothing
        )
        band.size, band.low, band.high = size % ROOM, flat[first], flat[first + max(size - 1, 0)]


@inner_kernel
def fill_band(
    band: Any, ordered: Singles, ring: Singles, column: int, stop: int, size: int, rank: int
) -> None:
    """Centre the band on ``rank``. The window is a ``column`` of the ``size`` rows before row ``stop``."""
    values, count, at = np.empty(size), 0, stop % len(ring)
    for row in range(at - min(size, stop), at):
        values[count] = ring[row, column]
        count += not np.isnan(values[count])
    first = max(0, min(rank - _FILLED // 2, count - _FILLED))
    last = min(first + _FILLED, count) - 1
    _partition(values, 0, count - 1, first)
    _partition(values, first, count - 1, last)
    sort_known(values[first:], last + 1 - first)
    for i in range(first, last + 1):
        ordered[i - first] = values[i]
    band.below, band.size, band.low, band.high = first, last + 1 - first, values[first], values[last]


@inner_kernel
def _partition(values: Floats, low: int, high: int, rank: int) -> None:
    """Give ``rank`` its place among the values from ``low`` to ``high``, with no greater one before it."""
    while low < high:
        pivot, smaller = values[rank], np.uint64(low)
        # Neither loop branches on a value, which the CPU could not foresee.
        for i in range(np.uint64(low), np.uint64(high + 1)):
            value = values[i]
            values[i], values[smaller] = values[smaller], value
            smaller += np.uint64(value < pivot)
        if rank < any_int(smaller):
            high = any_int(smaller) - 1
            continue
        for i in range(smaller, np.uint64(high + 1)):
            value = values[i]
            values[i], values[smaller] = values[smaller], value
            smaller += np.uint64(value == pivot)
        low = any_int(smaller) if rank >= any_int(smaller) else high
