"""RQA of a long series or of two, whose matrix is never held whole.

A tile is a run of strips (see ``lines``). A thread computes one strip after another, counts its lines, and
keeps only the few before it that lines reach into. Each strip has its own counts, which are whole numbers,
so the result does not depend on the tiles or the threads.

A fixed rate takes two passes. Random pairs suggest a band of distances around the threshold, and the first
pass counts the pairs below it and makes a histogram of those in it. One bin holds the threshold, and is the
band of the second pass, which counts the lines too. Further passes narrow the band to one distance, but go
only over the few strips that have a pair in it.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from math import sqrt
from queue import SimpleQueue
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.errors import InputError
from streamrec.measures.rqa import lines
from streamrec.measures.rqa.distances import bounds_of, exact_distances, farthest
from streamrec.measures.rqa.engine import MEASURES
from streamrec.measures.rqa.keys import (
    ROWS,
    Scale,
    keys_around,
    mark_keys,
    mark_within,
    measure_keys,
    rescale,
)
from streamrec.measures.rqa.lines import (
    COUNTS,
    clear_margins,
    count_diagonals,
    count_main_diagonal,
    count_verticals,
    mark_pairs,
    strip_at,
    strips_in,
    words_for,
    write_measures,
)
from streamrec.measures.rqa.linking import inlined, linked_kernel
from streamrec.measures.rqa.plan import Plan, Workspace, allocate, rows_at, workspace
from streamrec.measures.rqa.pointers import address, aligned, at, bits_of, words_on_stack
from streamrec.measures.rqa.selection import sample_distances, sample_size

MAX_STATES = 10_000_000

_THREADS_BYTES = 640 * 2**20  # No more threads are started than fit in it.
_MOST_BYTES = 2**31  # For one thread.
_STRIPS = 32  # In a tile.
_MOST_SAMPLED = 2**21

# After a strip's counts of lines: its pairs below the band, and the bits of the extremes of those in it.
_BELOW, _LEAST, _MOST = range(COUNTS, COUNTS + 3)

Words = NDArray[np.int64]
Partner = tuple[Plan, NDArray[np.float64]]  # With a fixed threshold, and its samples by variables.


@linked_kernel
def _sample(fields: tuple[Any, ...], shared: Words, seed: int, out: NDArray[np.float64]) -> None:
    """Fill ``out`` with the distances of random pairs."""
    plan, work = Plan(*fields), workspace(shared)
    sample_distances(plan, work, seed, out.shape[0])
    for p in range(out.shape[0]):
        address(out)[p] = work.distances[p]


@linked_kernel
def scale_for(fields: tuple[Any, ...], shared: Words, reach: float) -> tuple[float, Any]:
    """``reach``, or a distance beyond all if that is less, and the scale for it."""
    plan, work = Plan(*fields), workspace(shared)
    middle, spread = bounds_of(plan, work.series)
    reach = min(reach, farthest(plan, spread))
    return reach, rescale(plan, work, middle, spread, reach)


@inlined
def _workspace(shared: Words, memory: Words) -> Workspace:
    """The series that all threads read, with the rest of one thread's own."""
    own, common = workspace(memory), workspace(shared)
    return Workspace(common.series, common.rounded, own.keys, own.pairs, own.distances, own.kept, own.counts)


@linked_kernel
def _run_tile(
    fields: tuple[Any, ...],
    shared: Words,
    scaling: tuple[Any, ...],
    band: tuple[float, float, int],
    with_lines: bool,
    partner: tuple[Any, ...],
    joint: bool,
    results: Words,
    stop: Words,
    start: int,
    end: int,
    memory: Words,
    words: NDArray[np.uint64],
    kept: int,
    histogram: Words,
) -> None:
    """Write the results of strips ``start`` to ``end - 1``, and add their pairs in the band to ``histogram``.

    Lines are those at the band's upper end. If ``joint``, they have only the points that also recur in
    ``partner``: another series' first three arguments, and its threshold.
    """
    plan, scale, (low, high, drop) = Plan(*fields), Scale(*scaling), band
    work, words_of_partner = _workspace(shared, memory), words_on_stack(ROWS)
    other = Plan(*partner[0]), _workspace(partner[1], memory), Scale(*partner[2])
    n, strips, bins = plan.states, strips_in(address(words), plan.rows, kept), address(histogram)
    inner, outer = keys_around(plan, scale, low, high)
    for c in range(max(start - (kept - 1) * with_lines, 0), end):
        strip, lag, below, least, most = strip_at(strips, c), 64 * c, 0, 2**63 - 1, -1
        top, bottom = rows_at(plan, lag)
        for first in range(top, bottom, ROWS):
            if address(stop)[0]:
                return
            rows = min(ROWS, bottom - first)
            measure_keys(plan, work, scale, lag, first, rows, work.keys)
            count, near = mark_keys(work.keys, lag, first, rows, inner, outer, at(strip, first), work.pairs)
            exact_distances(plan, work, count)
            mark_pairs(strips, work, count, high)
            below += near
            for p in range(count * (c >= start)):
                distance = work.distances[p]
                below += distance < low
                if low <= distance <= high:
                    bins[bits_of(distance) - bits_of(low) >> drop] += 1
                    least, most = min(least, bits_of(distance)), max(most, bits_of(distance))
            if joint and with_lines:
                mark_within(other[0], other[1], other[2], lag, first, rows, partner[3], words_of_partner)
                for row in range(rows):
                    strip[first + row] &= words_of_partner[row]
        clear_margins(strip, top, bottom)
        if c >= start:
            counts = at(address(results), c * results.shape[1])
            counts[_BELOW], counts[_LEAST], counts[_MOST] = below, least, most
            if with_lines:
                count_diagonals(plan, strips, c, counts)
                count_verticals(plan, strips, c, counts, 0)
                if not plan.split and c == min(plan.vmin, n - 1) >> 6:
                    count_main_diagonal(plan, strips, counts)


@linked_kernel
def _write_measures(
    fields: tuple[Any, ...], counts: Words, threshold: float, out: NDArray[np.float64]
) -> None:
    write_measures(Plan(*fields), address(counts), threshold, address(out), 1)


def measures(
    plan: Plan,
    columns: NDArray[np.float64],
    progress: Callable[[float], object],
    threads: int,
    margin: float = 4,
    partner: Partner | None = None,
) -> NDArray[np.float64]:
    """``MEASURES`` of the finite ``columns``, which are samples by variables.

    Args:
        plan: What to compute.
        columns: The series.
        progress: Is told the share of the work that is done.
        threads: The most to use.
        margin: Standard errors from the quantile of the random pairs to the first band's bounds.
        partner: For joint recurrence, the other series.
    """
    passes = _Passes(plan, columns, progress, threads, partner)
    todo = np.ones(len(passes.results), np.bool_)
    low = high = plan.threshold
    place, counted = 0, False
    if plan.rank:
        sample, share = passes.sample(), plan.rank / plan.pairs
        while True:
            error = margin * (sqrt(len(sample) * share * (1 - share)) + 0.5)
            first, last = int(len(sample) * share - error), int(len(sample) * share + error)
            low = float(sample[first]) if first > 0 else 0.0
            high = float(sample[last]) if last < len(sample) else np.inf
            counted = low == high
            passes.run(todo, low, high, counted, 0.95 if counted else 0.45)
            place = plan.rank - int(passes.results[:, _BELOW].sum())
            # Up to 0, keys alone find the pairs, and they are counted as below.
            if 0 < place <= passes.histogram.sum() or (place <= 0 and high == 0):
                break
            margin *= 4
    while not (counted and low == high):
        if low < high:
            low, high, place = passes.narrow(todo, place)
        if counted:
            todo = passes.changed_by(low, high)
        passes.run(todo, low, high, True, 0.9 if plan.rank else 1)
        counted = True
    counts = passes.results[:, :COUNTS].sum(axis=0)
    counts[lines.LONGEST] = passes.results[:, lines.LONGEST].max()
    out = np.empty(len(MEASURES))
    _write_measures(tuple(plan), counts, high, out)
    return out


class _Passes:
    """Passes over the strips of one matrix, and what the latest found in each."""

    def __init__(
        self, plan: Plan, columns: NDArray[np.float64], progress: Callable[[float], object], threads: int,
        partner: Partner | None,
    ) -> None:  # fmt: skip
        self._plan, self._progress, self._done = plan, progress, 0.0
        strips = plan.states + 63 >> 6
        self._kept = min((plan.vmin + 63 >> 6) + 1, strips)
        words, bins = words_for(plan, self._kept), min(plan.states + 1, 2**20) if plan.rank else 1
        if 8 * words > _MOST_BYTES:
            raise InputError(
                f"vmin {plan.vmin:,} needs {words / 2**27:.1f} GiB for {plan.states:,} states, and the "
                f"limit is {_MOST_BYTES / 2**30:g} GiB. Lower vmin, or use a shorter stretch."
            )
        self._threads = max(min(threads, _THREADS_BYTES // (8 * (words + bins))), 1)
        # A tile first computes the strips before it again, so it should be much longer than those.
        self._length = max(min(strips // (8 * self._threads), _STRIPS), 8 * (self._kept - 2), 1)
        self._shared = allocate(plan, 0, 64 * ROWS, columns)
        plans, self._partner = [plan], None
        if partner:
            other, shared = partner[0], allocate(partner[0], 0, 0, partner[1])
            reach, scale = scale_for(tuple(other), shared, other.threshold)
            plans, self._partner = [plan, other], (tuple(other), shared, tuple(scale), reach)
        self._buffers = [
            (
                max((allocate(each._replace(samples=0), ROWS, 64 * ROWS) for each in plans), key=len),
                aligned(words, np.uint64),
                self._kept,
                np.zeros(bins, np.int64),
            )
            for _ in range(self._threads)
        ]
        self.results = np.zeros((strips, _MOST + 1), np.int64)
        self.histogram = np.zeros(bins, np.int64)
        self._band = 0.0, 0.0, 0

    def sample(self) -> NDArray[np.float64]:
        """The distances of random pairs, sorted."""
        distances = np.empty(min(sample_size(self._plan.pairs), _MOST_SAMPLED))
        for start in range(0, len(distances), 64 * ROWS):
            _sample(tuple(self._plan), self._shared, start, distances[start : start + 64 * ROWS])
        distances.sort()
        return distances

    def run(self, todo: NDArray[np.bool_], low: float, high: float, with_lines: bool, weight: float) -> None:
        """Go over the strips in ``todo``. ``weight`` is this pass's share of the work that is left."""
        fields, stop = tuple(self._plan), np.zeros(1, np.int64)
        high, scale = scale_for(fields, self._shared, high)
        low = min(low, high)
        self._band = low, high, ((_bits(high) - _bits(low)) // len(self.histogram)).bit_length()
        own = fields, self._shared, tuple(scale)
        joint = self._partner or (*own, high), self._partner is not None
        run = partial(_run_tile, *own, self._band, with_lines, *joint, self.results, stop)
        self.results[todo] = 0
        free: SimpleQueue[tuple[Any, ...]] = SimpleQueue()
        for buffers in self._buffers:
            buffers[-1][:] = 0
            free.put(buffers)

        def run_tile(start: int, end: int) -> int:
            buffers = free.get()
            try:
                run(start, end, *buffers)
            finally:
                free.put(buffers)
            return int(sizes[start:end].sum())

        plan, lags = self._plan, np.arange(0, self._plan.states, 64)
        sizes = np.minimum(plan.states - lags, plan.rows) - np.maximum(plan.split - lags - 63, 0)
        step = weight * (1 - self._done) / max(int(sizes[todo].sum()), 1)
        run_tile(0, 0)  # If the kernel must be compiled, then here, where Ctrl-C can stop that.
        pool = ThreadPoolExecutor(self._threads, thread_name_prefix="streamrec-tiles")
        try:
            for job in as_completed([pool.submit(run_tile, *tile) for tile in self._tiles(todo)]):
                self._done += step * job.result()
                self._progress(min(self._done, 1.0))
        finally:
            stop[0] = 1
            pool.shutdown(cancel_futures=True)
        self.histogram[:] = 0
        for *_, histogram in self._buffers:
            self.histogram += histogram

    def narrow(self, ran: NDArray[np.bool_], place: int) -> tuple[float, float, int]:
        """The bounds of the latest pass's bin that holds its ``place``-th distance, and the place in that."""
        low, _, drop = self._band
        reached = np.cumsum(self.histogram)
        chosen = int(np.searchsorted(reached, place))
        start = _bits(low) + (chosen << drop)
        # Where all of the band is one tied distance, this ends the search.
        bounds = (
            max(start, self.results[ran, _LEAST].min()),
            min(start + (1 << drop) - 1, self.results[ran, _MOST].max()),
        )
        low, high = np.array(bounds, np.int64).view(np.float64).tolist()
        return low, high, place - int(reached[chosen] - self.histogram[chosen])

    def changed_by(self, low: float, high: float) -> NDArray[np.bool_]:
        """The strips to go over again, now that the threshold is known to lie from ``low`` to ``high``."""
        changed = self.results[:, _MOST] >= _bits(low) + (low == high)
        return np.convolve(changed, np.ones(self._kept))[: len(changed)] > 0

    def _tiles(self, todo: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
        for start, end in np.flatnonzero(np.diff(todo, prepend=False, append=False)).reshape(-1, 2).tolist():
            for first in range(start, end, self._length):
                yield first, min(first + self._length, end)


def _bits(distance: float) -> int:
    return int(np.float64(distance).view(np.int64))
