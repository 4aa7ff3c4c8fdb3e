"""A recurrence matrix a block of rows at a time: with a threshold for each state, or too long to keep whole.

It is taken as a cross matrix (see ``plan``), also where both series are the same.

**Layout.** With ``n`` rows, R(i, j) lies on diagonal ``d = j - i + n``, at bit ``d % 64`` of word ``d // 64``
of its row. A block leaves out the words before the first that its last row needs.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy import uint64
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from streamrec.measures.rqa.distances import PLACE, exact_distances
from streamrec.measures.rqa.engine import Options
from streamrec.measures.rqa.keys import (
    FAR_KEY,
    ROWS,
    Scale,
    keys_around,
    mark_keys,
    mark_within,
    measure_keys,
)
from streamrec.measures.rqa.linking import linked_kernel
from streamrec.measures.rqa.plan import Plan, allocate, rows_at, workspace
from streamrec.measures.rqa.pointers import address, at, words_on_stack
from streamrec.measures.rqa.progress import Stages
from streamrec.measures.rqa.selection import estimate_key, sample_distances, select
from streamrec.measures.rqa.tiles import scale_for
from streamrec.measures.vectors import plain_loops
from streamrec.reading import Floats

Block = NDArray[np.uint64]


@linked_kernel
def _mark_block(
    fields: tuple[Any, ...],
    memory: NDArray[np.int64],
    scaling: tuple[Any, ...],
    first: int,
    block: Block,
    threshold: float,
) -> None:
    """Mark the pairs up to ``threshold`` in the rows from ``first``."""
    plain_loops()
    plan, work, scale, (size, width) = Plan(*fields), workspace(memory), Scale(*scaling), block.shape
    words, first_word = words_on_stack(ROWS), plan.rows + 1 - first - size >> 6
    for c in range(first_word, plan.states + 63 - first >> 6):
        start, stop = rows_at(plan, 64 * c)
        start = max(start, first)
        rows = min(stop, first + size) - start
        mark_within(plan, work, scale, 64 * c, start, rows, threshold, words)
        for row in range(rows):
            address(block)[(start - first + row) * width + c - first_word] = words[row]


@linked_kernel
def _mark_nearest(
    fields: tuple[Any, ...],
    memory: NDArray[np.int64],
    scaling: tuple[Any, ...],
    first: int,
    block: Block,
    neighbours: int,
    thresholds: Floats,
) -> None:
    """Mark the nearest pairs of each row from ``first``, and write the distance of its farthest."""
    plain_loops()
    plan, work, scale = Plan(*fields), workspace(memory), Scale(*scaling)
    n, m, key, pairs = plan.rows, plan.states - plan.rows, FAR_KEY // 8, work.pairs
    first_word = n + 1 - first - block.shape[0] >> 6
    for i in range(first, first + block.shape[0]):
        start, skipped = n - i >> 6, n - i & 63
        size = skipped + m + 63 >> 6
        words = at(address(block), (i - first) * block.shape[1] + start - first_word)
        for c in range(size):
            measure_keys(plan, work, scale, 64 * (start + c), i, 1, at(work.keys, 64 * c))
        key, width = estimate_key(work.keys, size, 1, neighbours, key, key // 4 + 2)
        while True:
            width += scale.error + scale.loss + 2
            # A state whose neighbours lie beyond the keys' reach has all its distances measured.
            whole = key + width > FAR_KEY
            inner, outer = (0, 0) if whole else (max(key - width, 0), key + width)
            # The keys of the row are taken as a strip, so that a listed pair's place is its bit in the row.
            count, nearer = mark_keys(work.keys, 64, 0, size, inner, outer, words, pairs)
            count = m if whole else count
            if nearer < neighbours <= nearer + count:
                for p in range(count):
                    place = skipped + p if whole else pairs[p] & PLACE
                    pairs[p] = start + (place >> 6) << 32 | 64 * i + (place & 63)
                exact_distances(plan, work, count)
                threshold = select(work, count, neighbours - nearer - 1)
                low, high = keys_around(plan, scale, threshold, threshold)
                if whole or (inner <= low and high <= outer):
                    break
            width *= 3
        address(thresholds)[i] = threshold
        for p in range(count):
            bit = uint64(work.distances[p] <= threshold) << uint64(pairs[p] & 63)
            words[(pairs[p] >> 32) - start] |= bit


@linked_kernel
def _usual_distance(fields: tuple[Any, ...], memory: NDArray[np.int64], share: float) -> float:
    """About the quantile ``share`` of all distances."""
    work = workspace(memory)
    sample_distances(Plan(*fields), work, 1, 256)
    return select(work, 256, int(254 * share))


class MatrixRows:
    """The matrix of ``columns`` with themselves, or of their last ``of_x`` samples with those before.

    ``options`` have a ``threshold`` or ``neighbours``.
    """

    def __init__(self, options: Options, columns: Floats, of_x: int = 0) -> None:
        both = columns if of_x else np.concatenate([columns, columns])
        self.plan = plan = options.plan(len(both), both.shape[1], of_x or len(columns))
        self.shape = n, m = plan.rows, plan.states - plan.rows
        words = (m >> 6) + 2 if options.neighbours else 0
        self._arguments = tuple(plan), allocate(plan, max(ROWS, words), 64 * max(ROWS, words), both)
        self._neighbours, reach = options.neighbours, plan.threshold
        if options.neighbours:
            self._thresholds = np.empty(n)
            # Far enough for the neighbours of nearly every state, and near enough for the keys to be fine.
            reach = 1.5 * _usual_distance(*self._arguments, (1 + options.neighbours / m) / 2)
        self._reach, scale = scale_for(*self._arguments, reach)
        self._scale = tuple(scale)

    def threshold(self) -> float:
        """Epsilon. Where each state has its own, their median, once all rows have been asked for."""
        return float(np.median(self._thresholds)) if self._neighbours else self.plan.threshold

    def block(self, first: int) -> Block:
        """Up to ``ROWS`` rows, from ``first`` on."""
        n, m = self.shape
        # An odd width keeps the words of one diagonal from competing for the same lines of the cache.
        block = np.zeros((min(ROWS, n - first), (m + ROWS >> 6) + 2 | 1), np.uint64)
        arguments = *self._arguments, self._scale, first, block
        if self._neighbours:
            _mark_nearest(*arguments, self._neighbours, self._thresholds)
        else:
            _mark_block(*arguments, self._reach)
        return block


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
        out[start:stop] = as_strided(bits[0, width - m - (start + 1) % 64 :], (rows, m), (width - 1, 1))
        stop = start
    return out
