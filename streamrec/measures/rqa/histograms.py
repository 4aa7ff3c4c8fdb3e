"""The length of every line of a matrix in the layout of ``rows``, and the measures that follow from those.

Unlike ``lines``, this takes any matrix and gives every measure, but its time grows with the number of lines.
"""

from collections.abc import Iterable
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint64
from numpy.typing import NDArray

from streamrec.measures.instructions import lowest_bit, popcount
from streamrec.measures.jit import inner_kernel
from streamrec.measures.rqa.engine import Options
from streamrec.measures.rqa.linking import linked_kernel
from streamrec.measures.rqa.pointers import Pointer, address, at
from streamrec.measures.rqa.rows import Block
from streamrec.measures.vectors import plain_loops
from streamrec.reading import Floats

Counts = NDArray[np.int64]


class Lines(NamedTuple):
    """What was counted in a matrix.

    Attributes:
        shape: Its rows and columns.
        histograms: Diagonal, vertical and white lines, by length.
        points: On each diagonal, the Theiler window's too. The main one is number ``shape[1] - 1``.
    """

    shape: tuple[int, int]
    histograms: Counts
    points: Counts


@inner_kernel
def _list_bits(word: Any, base: int, places: Pointer, count: int) -> int:
    """Add the places of the set bits to a list of ``count``, and give its new length."""
    plain_loops()
    end = count + popcount(word)
    while True:  # Always four bits a round, even past the last: the branch is predictable.
        for k in (0, 1, 2, 3):
            places[count + k] = base + int64(lowest_bit(word))
            word &= word - uint64(1)
        count += 4
        if count >= end:
            return end  # type: ignore[no-any-return]


@linked_kernel
def _count(
    block: Block, first: int, n: int, m: int, theiler: int, above: Block, memory: Counts, out: Counts
) -> None:
    """Add the lines that end in the rows from ``first`` to ``out``. A vertical line lies within one row.

    ``above`` holds the row before. The rows of ``memory`` are each diagonal's points, where its latest line
    starts, and three lists.
    """
    plain_loops()
    (rows, width), size, before = block.shape, memory.shape[1], address(above)
    points, diagonal = address(memory), address(out)
    starts, begun, ended, edges = (
        at(points, size),
        at(points, 2 * size),
        at(points, 3 * size),
        at(points, 4 * size),
    )
    vertical, white = at(diagonal, out.shape[1]), at(diagonal, 2 * out.shape[1])
    # An empty row after the last ends the lines that reach the border.
    for i in range(first, first + rows + (first + rows == n)):
        words, left = at(address(block), (i - first) * width - (n - first - rows >> 6)), n - 1 - i
        carry, begun_count, ended_count, edge_count = uint64(0), 0, 0, 0
        for c in range(max(left, 0) >> 6, (left + m >> 6) + 1):
            word, old = words[c] if i < n else uint64(0), before[c]
            if word | old | carry:
                begun_count = _list_bits(word & ~old, 64 * c, begun, begun_count)
                ended_count = _list_bits(old & ~word, 64 * c, ended, ended_count)
                edge_count = _list_bits(word ^ (word << uint64(1) | carry), 64 * c, edges, edge_count)
                before[c], carry = word, word >> uint64(63)
        for k in range(begun_count):
            starts[begun[k]] = i
        for k in range(ended_count):
            d = ended[k]
            length = i - starts[d]
            points[d] += length
            diagonal[length] += abs(d - m + 1) >= theiler
        stop = left
        for k in range(0, edge_count, 2):
            white[edges[k] - stop] += 1
            stop = edges[k + 1]
            vertical[stop - edges[k]] += 1
        white[left + m - stop] += i < n
    white[0] = 0


def count_lines(blocks: Iterable[Block], shape: tuple[int, int], theiler: int) -> Lines:
    """The lines of the matrix of which ``blocks`` are all the rows."""
    n, m = shape
    above, memory = np.zeros((n + m >> 6) + 1, np.uint64), np.zeros((5, n + m + 4), np.int64)
    histograms, first = np.zeros((3, max(shape) + 1), np.int64), 0
    for block in blocks:
        _count(block, first, n, m, theiler, above, memory, histograms)
        first += len(block)
    return Lines(shape, histograms, memory[0, : n + m - 1])


def measures_of(lines: Lines, options: Options, threshold: float) -> Floats:
    """The values of ``options.measures()``."""
    entries, lengths = lines.shape[0] * lines.shape[1], np.arange(lines.histograms.shape[1])
    diagonal, vertical, white = lines.histograms
    long, tall = diagonal[options.lmin :], vertical[options.vmin :]
    counted, points, _ = (lines.histograms @ lengths).tolist()
    in_long, in_tall = int(long @ lengths[options.lmin :]), int(tall @ lengths[options.vmin :])
    l_max, v_max, w_max = (lengths * (lines.histograms > 0)).max(axis=1).tolist()
    rr, det = points / entries, in_long / max(counted, 1)
    values = [
        rr,
        det,
        in_long / max(int(long.sum()), 1),
        l_max,
        in_tall / max(points, 1),
        in_tall / max(int(tall.sum()), 1),
        (entries - points) / max(int(white.sum()), 1),
        threshold,
    ]
    if options.extended:
        values += [1 / l_max if l_max else inf, v_max, w_max, det / rr if rr else 0]
        values += [_trend(lines, options.theiler), *entropies(lines, options)]
    return np.array(values, np.float64)


def entropies(lines: Lines, options: Options) -> list[float]:
    """Of the lengths of diagonal, vertical and white lines, in nats."""
    found = []
    for counts, shortest in zip(lines.histograms, (options.lmin, options.vmin, 1), strict=True):
        counted = counts[shortest:]
        shares = counted[counted > 0] / counted.sum()
        found.append(abs(float(np.sum(shares * np.log(shares)))))
    return found


def _trend(lines: Lines, theiler: int) -> float:
    """The slope of the recurrence rate over the lag. The last tenth of the lags have too few entries."""
    n, m = lines.shape
    lags = np.arange(max(theiler, 1), min(n, m) * 9 // 10)
    if len(lags) < 2:
        return 0.0
    entries = np.minimum(n - lags, m) + np.minimum(m - lags, n)
    rates = (lines.points[m - 1 + lags] + lines.points[m - 1 - lags]) / entries
    centred = lags - (lags[0] + lags[-1]) / 2
    return float(np.sum(centred * (rates - rates.mean())) / np.sum(centred * centred))
