"""Ordinal patterns and permutation entropy (Bandt and Pompe 2002).

A pattern's number is the Lehmer code of its values. Digit ``i`` counts the later values that value
``i`` is not below, so equal values count as falling: a rise is 0, and a fall or a flat is ``dim! - 1``.
"""

from math import factorial, log

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamrec.measures.checks import as_series, positive_int, warn_if_transposed, whole_number
from streamrec.measures.embedding import state_count
from streamrec.measures.jit import kernel
from streamrec.measures.ring import RingBuffer
from streamrec.reading import Floats

MAX_DIM = 7
# On a stream, the pattern of values that include NaN or infinity. It is never counted and matches nothing.
MISSING = -1

Patterns = NDArray[np.int16]


def checked_embedding(dim: object, delay: object) -> tuple[int, int]:
    """``dim`` and ``delay`` as ints that ordinal patterns can have."""
    return whole_number(dim, "dim", minimum=2, maximum=MAX_DIM), positive_int(delay, "delay")


def encode(samples: Floats, dim: int, delay: int) -> Patterns:
    """The patterns of C-contiguous ``samples`` (time by channels); none where it is too short."""
    channels = samples.shape[1]
    patterns = np.zeros((max(0, len(samples) - (dim - 1) * delay), channels), np.int16)
    if patterns.size:
        _lehmer_codes(samples.ravel(), dim, delay * channels, patterns.ravel())
    return patterns


def ordinal_patterns(x: ArrayLike, *, dim: int = 3, delay: int = 1) -> NDArray[np.int64]:
    """The number, 0 to ``dim! - 1``, of the order of ``x[t], x[t + delay], ...`` for each ``t``.

    Args:
        x: One series, or samples by channels.
        dim: Values in a pattern, 2 to 7.
        delay: Samples between them.

    Returns:
        ``len(x) - (dim - 1) * delay`` patterns, for each channel. Rising is 0, and falling is the last.

    References:
        Bandt and Pompe (2002), Permutation entropy: a natural complexity measure for time series.
        Groth (2005), Visualization of coupling in time series by order recurrence plots, Eq. 1 and Fig. 1.

    >>> ordinal_patterns([1, 2, 3, 2.5, 0], dim=3, delay=1)
    array([0, 1, 5])
    """
    series = as_series(x, multivariate=True)
    dim, delay = checked_embedding(dim, delay)
    count = state_count(len(series), dim, delay)
    warn_if_transposed(series)
    patterns = encode(series.reshape(len(series), -1), dim, delay)
    return patterns.reshape(count, *series.shape[1:]).astype(np.int64)


def permutation_entropy(x: ArrayLike, *, dim: int = 3, delay: int = 1) -> float:
    """Measure how evenly one series uses the ordinal patterns.

    Args:
        x: One series.
        dim: Values in an ordinal pattern, 2 to 7.
        delay: Samples between them.

    Returns:
        The Shannon entropy of the patterns over ``log(dim!)``: from 0 (one pattern) to 1 (all equally often).

    References:
        Bandt and Pompe (2002), Permutation entropy: a natural complexity measure for time series.

    >>> round(permutation_entropy([4, 7, 9, 10, 6, 11, 3], dim=3), 3)
    0.589
    """
    series = as_series(x)
    dim, delay = checked_embedding(dim, delay)
    state_count(len(series), dim, delay)
    counts = np.zeros((1, factorial(dim)), np.int64)
    _tally(encode(series[:, None], dim, delay), 1, counts)
    return float(_entropies(counts)[0])


class PatternStream:
    """The ordinal patterns of a multichannel stream, the same however it is cut into blocks.

    >>> stream = PatternStream(dim=2, delay=1, channels=1)
    >>> [stream.update(np.array([[value]])).ravel().tolist() for value in (1.0, 2.0, 0.0)]
    [[], [0], [1]]
    """

    def __init__(self, *, dim: int, delay: int, channels: int) -> None:
        self.dim, self.delay = checked_embedding(dim, delay)
        self._tail = np.empty((0, positive_int(channels, "channels")))

    def update(self, samples: Floats) -> Patterns:
        """The patterns that ``samples`` (time by channels) complete."""
        joined = np.concatenate([self._tail, samples])
        self._tail = joined[-(self.dim - 1) * self.delay :].copy()
        return encode(joined, self.dim, self.delay)


class SlidingEntropy:
    """Each channel's permutation entropy over its last ``window`` patterns."""

    def __init__(self, *, window: int, dim: int, delay: int, channels: int) -> None:
        self._stream = PatternStream(dim=dim, delay=delay, channels=channels)
        self._history = RingBuffer(positive_int(window, "window"), channels, np.int16)
        self._counts = np.zeros((channels, factorial(self._stream.dim)), np.int64)

    @property
    def full(self) -> bool:
        """Whether a whole window has been seen."""
        return self._history.full

    def update(self, samples: Floats) -> None:
        """Move the window on by ``samples`` (time by channels)."""
        history = self._history
        entering = self._stream.update(samples)[-history.capacity :]
        _tally(history.last()[: max(0, len(history) + len(entering) - history.capacity)], -1, self._counts)
        _tally(entering, 1, self._counts)
        history.extend(entering)

    def entropy(self) -> Floats:
        """From 0 to 1 for each channel; NaN where every pattern is missing."""
        return _entropies(self._counts)


@kernel
def _lehmer_codes(x: Floats, dim: int, stride: int, out: Patterns) -> None:
    """Time and channels are one flat axis, so each comparison is one long loop, on a piece that fits L1."""
    for start in range(0, len(out), 1024):
        codes = out[start : start + 1024]
        for i in range(dim - 1):
            earlier = x[start + i * stride :]
            for t in range(len(codes)):
                codes[t] *= dim - i
            for j in range(i + 1, dim):
                later = x[start + j * stride :]
                for t in range(len(codes)):
                    codes[t] += earlier[t] >= later[t]
        for i in range(dim):
            values = x[start + i * stride :]
            for t in range(len(codes)):
                codes[t] |= 0 if abs(values[t]) < np.inf else MISSING


@kernel
def _tally(patterns: Patterns, sign: int, counts: NDArray[np.int64]) -> None:
    for t in range(patterns.shape[0]):
        for channel in range(patterns.shape[1]):
            if patterns[t, channel] != MISSING:
                counts[channel, patterns[t, channel]] += sign


@kernel
def _entropies(counts: NDArray[np.int64]) -> Floats:
    out = np.empty(len(counts))
    for channel in range(len(counts)):
        total, entropy = 0, 0.0
        for count in counts[channel]:
            total += count
        for count in counts[channel]:
            if count:
                entropy += count / total * log(total / count)
        out[channel] = min(1.0, entropy / log(counts.shape[1])) if total else np.nan
    return out
