"""Complexity measures of a sequence of symbols."""

import numpy as np
from numpy.typing import NDArray

from streamrec.measures.jit import kernel


def alphabet_size(symbols: NDArray[np.int64]) -> int:
    """How many symbols occur."""
    return len(np.unique(symbols))


def word_count(symbols: NDArray[np.int64]) -> int:
    """How many distinct words occur. A word is a maximal run of one symbol.

    >>> word_count(np.array([1, 1, 0, 1, 1, 0, 1]))
    3
    """
    ends = np.append(np.flatnonzero(np.diff(symbols)), len(symbols) - 1)
    return len(set(zip(symbols[ends].tolist(), np.diff(ends, prepend=-1).tolist(), strict=True)))


@kernel
def lempel_ziv(symbols: NDArray[np.int64]) -> int:
    """The phrase count of Lempel and Ziv (1976): a phrase is the longest copy of the past, and one more."""
    count = len(symbols)
    phrases = start = 0
    while start < count:
        longest = 0
        for source in range(start):
            length = 0
            while start + length < count and symbols[source + length] == symbols[start + length]:
                length += 1
            longest = max(longest, length)
        start += longest + 1
        phrases += 1
    return phrases
