"""The kernels behind rho_pi: counting equal patterns lag by lag, and summing the counts up.

Patterns are compared 64 at a time. Bit ``b`` of 64 consecutive pattern numbers makes one word, a
*plane*; dimension 3 has three. Two stretches agree where none of their planes differ, so a few XORs
and one population count stand for 64 comparisons, and the loop over partners and lags vectorises.
``MISSING`` has every bit set, which no real pattern has.
"""

from math import factorial, log

import numpy as np
from numpy.typing import NDArray

from streamrec.measures.jit import kernel
from streamrec.measures.ordinal import Patterns
from streamrec.reading import Floats

Counts = NDArray[np.int32]
Words = NDArray[np.uint64]

_ONE = np.uint64(1)


def count_matches(
    patterns: Patterns, dim: int, start: int, stop: int, lags: range, *, own_past: bool = False
) -> Counts:
    """How many ``t`` in ``range(start, stop)`` have ``patterns[t, i] == patterns[t + lag, j]``.

    Every ``t + lag`` must be a row of ``patterns``.

    Returns:
        A column for each lag, and a row for each pair ``i < j`` in the order of ``np.triu_indices``.
        With ``own_past``, a row for each ``i = j`` instead.
    """
    if start + min(lags[0], 0) < 0 or stop + max(lags[-1], 0) > len(patterns):
        raise IndexError("the lags reach outside the patterns")
    channels = patterns.shape[1]
    counts = np.zeros((channels if own_past else channels * (channels - 1) // 2, len(lags)), np.int32)
    # A tuple's length is part of its type, so the loop over planes is unrolled at compile time.
    planes = tuple(range(factorial(dim).bit_length()))
    _count(patterns, planes, start, stop, lags[0], len(lags), own_past, counts.ravel())
    return counts


def index_and_peak(counts: Counts, lags: range, most: int) -> tuple[Floats, Floats]:
    """rho_pi (Groth's Eq. 6) and the lag of the highest count, for each row; NaN for a row of zeros.

    No count may exceed ``most``. Of equal peaks the one nearest lag 0 is taken, the lower one first.
    """
    n = np.arange(most + 1.0)
    by_nearness = np.argsort(np.abs(lags), kind="stable")
    rho, peak = np.empty((2, len(counts)))
    _summarise(counts, n * np.log(np.maximum(n, 1)), by_nearness, rho, peak)
    return rho, peak + lags[0]


@kernel
def _popcount(word: np.uint64) -> np.uint64:
    """LLVM knows this idiom, and emits the processor's own instruction or its vector form."""
    word -= (word >> _ONE) & np.uint64(0x5555555555555555)
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (word * np.uint64(0x0101010101010101)) >> np.uint64(56)


@kernel
def _slide(patterns: Patterns, first: int, size: int, plane: int, out: Words) -> None:
    """``out[channel, k]`` gets one plane of the ``size`` patterns from row ``first + k`` on."""
    top = np.uint64(size - 1)
    for channel in range(out.shape[0]):
        word = np.uint64(0)
        for k in range(1 - size, out.shape[1]):
            bit = np.uint64((patterns[first + k + size - 1, channel] >> plane) & 1)
            word = (word >> _ONE) | (bit << top)
            out[channel, max(k, 0)] = word


@kernel
def _count(
    patterns: Patterns,
    planes: tuple[int, ...],
    start: int,
    stop: int,
    first_lag: int,
    lags: int,
    own_past: bool,
    counts: Counts,
) -> None:
    channels = patterns.shape[1]
    own = np.empty((len(planes), channels, 1), np.uint64)
    lagged = np.empty((len(planes), channels, lags), np.uint64)
    partners = lagged.reshape(len(planes), channels * lags)
    for first in range(start, stop, 64):
        size = min(64, stop - first)
        for plane in range(len(planes)):
            _slide(patterns, first, size, plane, own[plane])
            _slide(patterns, first + first_lag, size, plane, lagged[plane])
        row = 0
        for i in range(channels):
            present = np.uint64(0)
            for plane in range(len(planes)):
                present |= ~own[plane, i, 0]
            present &= ~np.uint64(0) >> np.uint64(64 - size)
            offset = np.uint64((i if own_past else i + 1) * lags)
            length = lags if own_past else (channels - 1 - i) * lags
            out = counts[row : row + length]
            for k in range(length):
                differ = np.uint64(0)
                for plane in range(len(planes)):
                    differ |= own[plane, i, 0] ^ partners[plane, offset + np.uint64(k)]
                out[k] += _popcount(present & ~differ)
            row += length


@kernel
def _summarise(
    counts: Counts, n_log_n: Floats, by_nearness: NDArray[np.int64], rho: Floats, peak: Floats
) -> None:
    for row in range(len(counts)):
        total, highest, where, weighted = 0, 0, 0, 0.0
        for k in by_nearness:
            count = counts[row, k]
            total += count
            weighted += n_log_n[count]
            if count > highest:
                highest, where = count, k
        if total:
            rho[row] = max(0.0, 1 - (log(total) - weighted / total) / log(len(by_nearness)))
            peak[row] = where
        else:
            rho[row] = peak[row] = np.nan
