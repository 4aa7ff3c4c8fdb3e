"""Any recurrence matrix, a block of rows at a time: of two series, or with a threshold for each state.

Such a matrix is not symmetric, so one triangle will not do. The two series are laid end to end, newest first,
and the matrix is the part of that series' triangle which has a state of each. Its pairs go through ``keys``
and ``distances`` like any others.

**Layout.** With ``n`` rows, R(i, j) lies on diagonal ``d = j - i + n - 1``, at bit ``d % 64`` of word
``d // 64`` of its row. A block leaves out the words before the first that its last row needs.
"""

from collections.abc import Iterator, Sequence
from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from streamrec.measures.jit import inner_kernel
from streamrec.measures.rqa.distances import PLACE, exact_distances
from streamrec.measures.rqa.engine import Options, points_wanted
from streamrec.measures.rqa.keys import FAR_KEY, ROWS, Scale, keys_around, mark_keys, measure_keys
from streamrec.measures.rqa.linking import inlined, linked_kernel
from streamrec.measures.rqa.plan import Plan, Workspace, allocate, workspace
from streamrec.measures.rqa.pointers import Pointer, address, at, words_on_stack
from streamrec.measures.rqa.progress import Stages
from streamrec.measures.rqa.selection import estimate_key, select
from streamrec.measures.rqa.tiles import scale_for
from streamrec.measures.vectors import lane_numbers, load, plain_loops, store
from streamrec.reading import Floats

Block = NDArray[np.uint64]

_MOST_SAMPLED = 2**21
_MOST_KEPT = 2**22  # Distances near the threshold: 32 MB.
_GOLDEN = (sqrt(5) - 1) / 2

# A pass counts the pairs below a band of distances, at its lower bound, between its bounds, and at the upper.
_BELOW, _AT_LOW, _BETWEEN, _AT_HIGH = range(4)


class _Shape(NamedTuple):
    """``n`` rows and ``m`` columns. Diagonal 0 holds states that are ``lag`` apart, a multiple of 64."""

    n: int
    m: int
    lag: int


@inlined
def _pair(shape: _Shape, row: int, diagonal: int) -> int:
    return shape.lag + diagonal >> 6 << 32 | 64 * row + (diagonal & 63)


@inner_kernel
def _word_keys(
    plan: Plan, work: Workspace, scale: Scale, shape: _Shape, c: int, first: int, rows: int, keys: Pointer
) -> None:
    """``measure_keys`` for word ``c`` of some rows. What lies before column 0 gets a far key."""
    plain_loops()
    measure_keys(plan, work, scale, shape.lag + 64 * c, first, rows, keys)
    before = shape.n - 1 - 64 * c - first
    for row in range(min(before, rows)):
        lanes = load(keys, 64 * row, 64)
        store(keys, 64 * row, lanes | lane_numbers(lanes) - (before - row) & 2**14)


@linked_kernel
def _sample(fields: tuple[Any, ...], memory: NDArray[np.int64], sizes: tuple[int, ...], out: Floats) -> None:
    """Fill ``out`` with the distances of pairs that are spread evenly over the matrix."""
    plain_loops()
    plan, work, shape, count = Plan(*fields), workspace(memory), _Shape(*sizes), out.shape[0]
    for start in range(0, count, 64 * ROWS):
        size = min(64 * ROWS, count - start)
        for p in range(size):
            turns, i = (start + p) * _GOLDEN, (start + p) * shape.n // count
            work.pairs[p] = _pair(shape, i, int((turns - int(turns)) * shape.m) - i + shape.n - 1)
        exact_distances(plan, work, size)
        for p in range(size):
            address(out)[start + p] = work.distances[p]


@linked_kernel
def _mark_within(
    fields: tuple[Any, ...],
    memory: NDArray[np.int64],
    sizes: tuple[int, ...],
    scaling: tuple[Any, ...],
    first: int,
    block: Block,
    band: tuple[float, float, int],
    tally: NDArray[np.int64],
    kept: Floats,
) -> None:
    """Mark the pairs up to the band's upper bound in the rows from ``first``, and add them to ``tally``.

    Of the distances between the bounds, one in ``2 ** thinning`` goes to ``kept`` while that has room.
    """
    plain_loops()
    plan, work, shape, scale = Plan(*fields), workspace(memory), _Shape(*sizes), Scale(*scaling)
    (low, high, thinning), (size, width), counts = band, block.shape, address(tally)
    inner, outer = keys_around(plan, scale, low, high)
    words, first_word = words_on_stack(ROWS), shape.n - first - size >> 6
    for c in range(first_word, shape.n + shape.m + 62 - first >> 6):
        start = max(first, shape.n - 64 - 64 * c)
        rows = min(first + size, shape.n + shape.m - 1 - 64 * c) - start
        _word_keys(plan, work, scale, shape, c, start, rows, work.keys)
        count, below = mark_keys(work.keys, shape.lag + 64 * c, start, rows, inner, outer, words, work.pairs)
        exact_distances(plan, work, count)
        for p in range(count):
            pair, distance = work.pairs[p], work.distances[p]
            words[((pair & PLACE) >> 6) - start] |= uint64(distance <= high) << uint64(pair & 63)
            below += distance < low
            if low < distance < high:
                if counts[_BETWEEN] >> thinning < kept.shape[0]:
                    address(kept)[counts[_BETWEEN] >> thinning] = distance
                counts[_BETWEEN] += 1
            elif distance == low:
                counts[_AT_LOW] += 1
            elif distance == high:
                counts[_AT_HIGH] += 1
        counts[_BELOW if low else _AT_LOW] += below  # Keys alone find the pairs that are 0 apart.
        for row in range(rows):
            address(block)[(start - first + row) * width + c - first_word] = words[row]


@linked_kernel
def _mark_nearest(
    fields: tuple[Any, ...],
    memory: NDArray[np.int64],
    sizes: tuple[int, ...],
    scaling: tuple[Any, ...],
    first: int,
    block: Block,
    neighbours: int,
    thresholds: Floats,
) -> None:
    """Mark the nearest pairs of each row from ``first``, and write the distance of its farthest."""
    plain_loops()
    plan, work, shape, scale = Plan(*fields), workspace(memory), _Shape(*sizes), Scale(*scaling)
    first_word, key, pairs = shape.n - first - block.shape[0] >> 6, FAR_KEY // 8, work.pairs
    for i in range(first, first + block.shape[0]):
        start, skipped = shape.n - 1 - i >> 6, shape.n - 1 - i & 63
        size = skipped + shape.m + 63 >> 6
        words = at(address(block), (i - first) * block.shape[1] + start - first_word)
        for c in range(size):
            _word_keys(plan, work, scale, shape, start + c, i, 1, at(work.keys, 64 * c))
        key, width = estimate_key(work.keys, size, 1, neighbours, key, key // 4 + 2)
        while True:
            width += scale.error + scale.loss + 2
            # A state whose neighbours lie beyond the keys' reach has all its distances measured.
            whole = key + width > FAR_KEY
            inner, outer = (0, 0) if whole else (max(key - width, 0), key + width)
            # The keys of the row are taken as a strip, so that a listed pair's place is its bit in the row.
            count, nearer = mark_keys(work.keys, 64, 0, size, inner, outer, words, pairs)
            count = shape.m if whole else count
            if nearer < neighbours <= nearer + count:
                for p in range(count):
                    pairs[p] = _pair(shape, i, 64 * start + (skipped + p if whole else pairs[p] & PLACE))
                exact_distances(plan, work, count)
                threshold = select(work, count, neighbours - nearer - 1)
                low, high = keys_around(plan, scale, threshold, threshold)
                if whole or (inner <= low and high <= outer):
                    break
            width *= 3
        address(thresholds)[i] = threshold
        for p in range(count):
            bit = uint64(work.distances[p] <= threshold) << uint64(pairs[p] & 63)
            words[(pairs[p] >> 32) - (shape.lag >> 6) - start] |= bit


class MatrixRows:
    """The matrix with a row for each state of ``x`` and a column for each of ``y``, which may be ``x``.

    Args:
        options: What recurs, with no ``threshold_std``: see ``Options.for_samples``.
        x: Finite samples by variables.
        y: The same variables.
        stages: Is told of the passes that finding the threshold of a rate takes.
        most_kept: How many distances such a pass may keep.
    """

    def __init__(
        self,
        options: Options,
        x: Floats,
        y: Floats,
        stages: Stages | None = None,
        most_kept: int = _MOST_KEPT,
    ) -> None:
        span = options.span
        self.shape = n, m = len(x) - span, len(y) - span
        lag = span + 64 & -64
        both = np.concatenate([y, x[:1].repeat(lag - span - 1, axis=0), x])
        plan = options.plan(*both.shape)
        words = (m >> 6) + 2 if options.neighbours else 0
        memory = allocate(plan, max(ROWS, words), 64 * max(ROWS, words), both)
        self._arguments = tuple(plan), memory, (n, m, lag)
        self._neighbours = options.neighbours
        if options.neighbours:
            self._thresholds = np.empty(n)
            # Far enough for the neighbours of nearly every state, and near enough for the keys to be fine.
            reach = 1.5 * np.sort(self._sample(256))[int(127 * (1 + options.neighbours / m))]
        elif options.recurrence_rate:
            rank = points_wanted(n * m, options.recurrence_rate)
            reach = self._distance_of_rank(rank, stages or Stages(), most_kept)
        else:
            reach = plan.threshold
        self._threshold = float(reach)
        self._reach, self._scale = self._rescale(self._threshold)

    def threshold(self) -> float:
        """Epsilon. Where each state has its own, their median, once all rows have been asked for."""
        return float(np.median(self._thresholds)) if self._neighbours else self._threshold

    def block(self, first: int) -> Block:
        """Up to ``ROWS`` rows, from ``first`` on."""
        block = self._empty_block(first)
        arguments = *self._arguments, self._scale, first, block
        if self._neighbours:
            _mark_nearest(*arguments, self._neighbours, self._thresholds)
        else:
            _mark_within(*arguments, (self._reach, self._reach, 0), np.zeros(4, np.int64), np.empty(0))
        return block

    def _empty_block(self, first: int) -> Block:
        n, m = self.shape
        # An odd width keeps the words of one diagonal from competing for the same lines of the cache.
        return np.zeros((min(ROWS, n - first), (m + ROWS >> 6) + 2 | 1), np.uint64)

    def _rescale(self, reach: float) -> tuple[float, tuple[Any, ...]]:
        reach, scale = scale_for(*self._arguments[:2], reach)
        return reach, tuple(scale)

    def _sample(self, count: int) -> Floats:
        distances = np.empty(count)
        _sample(*self._arguments, distances)
        return distances

    def _distance_of_rank(self, rank: int, stages: Stages, most_kept: int) -> float:
        """The ``rank``-th smallest distance. The sample affects the time, and never the result.

        It suggests a band, and a pass keeps the distances in that. If they are too many, those that were kept
        are the next sample.
        """
        n, m = self.shape
        sample = self._sample(min(int((n * m) ** (2 / 3) / 2) + 16, _MOST_SAMPLED))
        # The ranks after ``passed`` and up to ``reached`` lie from ``floor`` to ``ceiling``, and hold it.
        floor, ceiling, passed, reached = 0.0, inf, 0, n * m
        while True:
            sample.sort()
            share = (rank - passed) / (reached - passed)
            error = 3 * (sqrt(len(sample) * share * (1 - share)) + 0.5)
            start, stop = int(len(sample) * share - error), int(len(sample) * share + error)
            low = float(sample[start]) if start > 0 else floor
            high, scale = self._rescale(float(sample[stop]) if stop < len(sample) else ceiling)
            room = int((reached - passed) * min(3 * error / max(len(sample), 1), 1)) + 64
            thinning = (room // most_kept).bit_length()
            tally, kept = np.zeros(4, np.int64), np.empty(room >> thinning)
            for first in stages.through(range(0, n, ROWS), 0.2):
                block = self._empty_block(first)
                _mark_within(*self._arguments, scale, first, block, (low, high, thinning), tally, kept)
            below, to_low, under_high, to_high = tally.cumsum().tolist()
            if rank <= below:
                ceiling, reached, sample = low, below, sample[sample < low]
            elif rank <= to_low:
                return low
            elif rank <= under_high:
                between, place = under_high - to_low, rank - to_low - 1
                sample = kept[: between >> thinning]
                if len(sample) == between:
                    return float(np.partition(sample, place)[place])
                floor, ceiling, passed, reached = low, high, to_low, under_high
            elif rank <= to_high:
                return high
            else:
                floor, passed, sample = high, to_high, sample[sample > high]


def blocks_of(matrices: Sequence[MatrixRows], stages: Stages | None = None) -> Iterator[Block]:
    """The blocks of one matrix in order, or of the points that several of one shape have in common."""
    for first in (stages or Stages()).through(range(0, matrices[0].shape[0], ROWS), 1):
        block = matrices[0].block(first)
        for other in matrices[1:]:
            block &= other.block(first)
        yield block


def as_booleans(matrices: Sequence[MatrixRows]) -> NDArray[np.bool_]:
    """The matrix of ``blocks_of``, oldest state first."""
    out = np.empty(matrices[0].shape, np.bool_)
    stop, m = out.shape
    for block in blocks_of(matrices):
        bits = np.unpackbits(block[::-1, ::-1].astype(">u8", order="C").view(np.uint8), axis=1)
        (rows, width), start = bits.shape, stop - len(block)
        # Each row begins one bit before the one above it.
        out[start:stop] = as_strided(bits[0, width - m - start % 64 :], (rows, m), (width - 1, 1))
        stop = start
    return out
