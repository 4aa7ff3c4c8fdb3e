"""The length of every line of a matrix, and the measures that follow from those.

Unlike ``lines``, this gives every measure, but its time grows with the number of lines.
"""

from collections.abc import Iterable
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint64
from numpy.typing import NDArray

from streamrec.measures.instructions import lowest_bit, popcount
from streamrec.measures.jit import inner_kernel
from streamrec.measures.rqa.engine import Engine, Options
from streamrec.measures.rqa.lines import MARGIN, strip_words
from streamrec.measures.rqa.linking import linked_kernel
from streamrec.measures.rqa.plan import Plan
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
        points: On each diagonal, the Theiler window's too. The main one is number ``shape[1]``.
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
    fields: tuple[Any, ...], words: Block, layout: tuple[int, int, int], first: int, rows: int, above: Block,
    memory: Counts, out: Counts,
) -> None:  # fmt: skip
    """Add the lines that end in the rows from ``first`` to ``out``.

    ``layout`` is where the first row has word 0 in ``words``, and the steps to the next row and word.
    ``above`` holds the row before. The rows of ``memory`` are each diagonal's points, where its latest line
    starts, three lists, and for a triangle a fourth and where each column last changed.
    """
    plain_loops()
    plan, size, before = Plan(*fields), memory.shape[1], address(above)
    n, main, times = plan.rows, plan.states - plan.split if plan.split else 0, 1 if plan.split else 2
    points, diagonal = address(memory), address(out)
    starts, begun, ended = at(points, size), at(points, 2 * size), at(points, 3 * size)
    edges, changed, changes = at(points, 4 * size), at(points, 5 * size), at(points, 6 * size)
    vertical, white = at(diagonal, out.shape[1]), at(diagonal, 2 * out.shape[1])
    # An empty row after the last ends the lines that reach the border.
    for i in range(first, first + rows + (first + rows == n)):
        left, right, carry = max(plan.split - i, 0), plan.states - i, uint64(0)
        row = at(address(words), layout[0] + (i - first) * layout[1])
        begun_count = ended_count = edge_count = changed_count = 0
        for c in range(left >> 6, (right >> 6) + 1):
            word, old, over = uint64(0), before[c], uint64(0)
            if i < n and 64 * c < right:
                word = row[c * layout[2]] | uint64(c + plan.split == 0)
            if not plan.split:
                over = old >> uint64(1) | before[c + 1] << uint64(63)
            if word | old | carry | over:
                begun_count = _list_bits(word & ~old, 64 * c, begun, begun_count)
                ended_count = _list_bits(old & ~word, 64 * c, ended, ended_count)
                edge_count = _list_bits(word ^ (word << uint64(1) | carry), 64 * c, edges, edge_count)
                if not plan.split:
                    changed_count = _list_bits(word ^ over, i + 64 * c, changed, changed_count)
                before[c], carry = word, word >> uint64(63)
        for k in range(begun_count):
            starts[begun[k]] = i
        for k in range(ended_count):
            d = ended[k]
            length = i - starts[d]
            points[d] += length
            diagonal[length] += times * (abs(d - main) >= plan.theiler)
        for k in range(changed_count):
            change = changes[changed[k]]  # Twice the row, and 1 if a line began there.
            (vertical if change & 1 else white)[i - (change >> 1)] += 1
            changes[changed[k]] = 2 * i + (~change & 1)
        if not plan.split:  # The row goes on where the column reached the main diagonal.
            left = edges[0] = (changes[i] >> 1) - i
        for k in range(0, edge_count, 2):
            white[edges[k] - left] += 1
            left = edges[k + 1]
            vertical[left - edges[k]] += 1
        if i < n:
            white[right - left] += 1
    white[0] = 0


def count_lines(plan: Plan, blocks: Iterable[Block]) -> Lines:
    """The lines of a matrix, from all its blocks (see ``rows``) or from its flat words (see ``lines``)."""
    n, m = shape = plan.rows, plan.states - plan.split
    above, memory = np.zeros((plan.states >> 6) + 2, np.uint64), np.zeros((7, plan.states + 5), np.int64)
    histograms, first = np.zeros((3, max(shape) + 1), np.int64), 0
    for block in blocks:
        if block.ndim == 1:
            rows, layout = n, (MARGIN, 1, strip_words(n, 1) - MARGIN)
        else:
            rows, layout = len(block), (-(n + 1 - first - len(block) >> 6), block.shape[1], 1)
        _count(tuple(plan), block.ravel(), layout, first, rows, above, memory, histograms)
        first += rows
    if plan.split:
        return Lines(shape, histograms, memory[0])
    histograms[0, n] //= 2  # The main diagonal has no mirror image.
    return Lines(shape, histograms, np.concatenate([memory[0, m:0:-1], memory[0, :n]]))


def values_in(engine: Engine, options: Options, channel: int = 0) -> Floats:
    """The values of ``options.measures()`` for one channel: NaN where it has no matrix."""
    usual = engine.measures()[:, channel]
    if not options.extended:
        return usual
    if np.isnan(usual[0]):
        return np.full(len(options.measures()), np.nan)
    return measures_of(count_lines(engine.plan, [engine.words(channel)]), options, usual[-1])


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
    rates = (lines.points[m + lags] + lines.points[m - lags]) / entries
    centred = lags - (lags[0] + lags[-1]) / 2
    return float(np.sum(centred * (rates - rates.mean())) / np.sum(centred * centred))
