"""The length of every line of a matrix, and the measures that follow from those.

Unlike ``lines``, this gives every measure, but its time grows with the number of points.
"""

from collections.abc import Iterable
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from streamrec.measures.instructions import lowest_bit
from streamrec.measures.jit import any_int
from streamrec.measures.rqa.engine import Engine, Options
from streamrec.measures.rqa.lines import MARGIN, strip_words
from streamrec.measures.rqa.linking import linked_kernel, specialised
from streamrec.measures.rqa.plan import Plan
from streamrec.measures.rqa.pointers import Pointer, address, at
from streamrec.measures.rqa.rows import Block
from streamrec.reading import Floats

Counts = NDArray[np.int64]


class Lines(NamedTuple):
    """What was counted in a matrix.

    Attributes:
        plan: That of the matrix.
        histograms: Diagonal, vertical and white lines, by length.
        points: On each diagonal that the plan has, the Theiler window's too.
    """

    plan: Plan
    histograms: Counts
    points: Counts


@specialised
def _add_point(latest: Pointer, place: int, vertical: Pointer, white: Pointer) -> None:
    """Put a point at ``place`` of a column. ``latest`` is where its latest line starts and stops."""
    if place != latest[1]:
        vertical[latest[1] - latest[0]] += 1
        white[place - latest[1]] += 1
        latest[0] = place
    latest[1] = place + 1


@specialised
def _end_diagonal_line(plan: Plan, d: int, diagonals: Pointer, points: Pointer, histogram: Pointer) -> None:
    length = diagonals[2 * d + 1] - diagonals[2 * d]
    points[d] += length
    if abs(d - (plan.states - plan.split if plan.split else 0)) >= plan.theiler:
        histogram[length] += 1 if plan.split else 2


@linked_kernel
def _count(
    fields: tuple[Any, ...], words: Block, layout: tuple[int, int, int], first: int, rows: int,
    memory: Counts, out: Counts,
) -> None:  # fmt: skip
    """Add the lines of the rows from ``first`` to ``out``. Their points reach every line in order.

    ``layout`` is where the first row has word 0 in ``words``, and the steps to the next row and word.
    ``memory`` holds each diagonal's points, and then the latest line of each diagonal and of each column.
    """
    plan, points, diagonal = Plan(*fields), address(memory), address(out)
    diagonals, columns = at(points, plan.states), at(points, 3 * plan.states)
    vertical, white = at(diagonal, out.shape[1]), at(diagonal, 2 * out.shape[1])
    for i in range(first, first + rows):
        row, right = at(address(words), layout[0] + (i - first) * layout[1]), plan.states - i
        start = stop = plan.split - i
        if not plan.split:  # A triangle's row goes on where its column reaches the main diagonal.
            _add_point(at(columns, 2 * i), i, vertical, white)
            start, stop = columns[2 * i] - i, 1
        for c in range(stop >> 6, right + 63 >> 6):
            word = row[c * layout[2]]
            while word:
                d = 64 * c + any_int(lowest_bit(word))
                word &= word - uint64(1)
                if i != diagonals[2 * d + 1]:
                    _end_diagonal_line(plan, d, diagonals, points, diagonal)
                    diagonals[2 * d] = i
                diagonals[2 * d + 1] = i + 1
                if d != stop:
                    vertical[stop - start] += 1
                    white[d - stop] += 1
                    start = d
                stop = d + 1
                if not plan.split:
                    _add_point(at(columns, 2 * (i + d)), i, vertical, white)
        vertical[stop - start] += 1
        white[right - stop] += 1
    if first + rows == plan.rows:
        for d in range(plan.states):
            _end_diagonal_line(plan, d, diagonals, points, diagonal)
        diagonal[plan.rows] += plan.split + plan.theiler == 0
        diagonal[0] = vertical[0] = white[0] = 0


def count_lines(plan: Plan, blocks: Iterable[Block]) -> Lines:
    """The lines of a matrix, from all its blocks (see ``rows``) or from its flat words (see ``lines``)."""
    n, first, memory = plan.rows, 0, np.zeros((3 if plan.split else 5, plan.states), np.int64)
    histograms = np.zeros((3, max(n, plan.states - plan.split) + 1), np.int64)
    for block in blocks:
        if block.ndim == 1:
            rows, layout = n, (MARGIN, 1, strip_words(n, 1) - MARGIN)
        else:
            rows, layout = len(block), (-(n + 1 - first - len(block) >> 6), block.shape[1], 1)
        _count(tuple(plan), block.ravel(), layout, first, rows, memory, histograms)
        first += rows
    return Lines(plan, histograms, memory[0])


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
    plan = lines.plan
    entries, lengths = plan.rows * (plan.states - plan.split), np.arange(lines.histograms.shape[1])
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
    n, m = lines.plan.rows, lines.plan.states - lines.plan.split
    lags = np.arange(max(theiler, 1), min(n, m) * 9 // 10)
    if len(lags) < 2:
        return 0.0
    entries = np.minimum(n - lags, m) + np.minimum(m - lags, n)
    points = lines.points[m + lags] + lines.points[m - lags] if lines.plan.split else 2 * lines.points[lags]
    rates = points / entries
    centred = lags - (lags[0] + lags[-1]) / 2
    return float(np.sum(centred * (rates - rates.mean())) / np.sum(centred * centred))
