"""RQA of many small windows in one call, each from nothing.

All keys of a small window fit in the processor's cache. Counting them brackets the threshold, and a few
dozen exact distances decide it.
"""

from functools import lru_cache
from math import inf, sqrt
from threading import get_ident
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.measures.rqa.distances import bounds_of, exact_distances
from streamrec.measures.rqa.engine import MEASURES, Options
from streamrec.measures.rqa.keys import FAR_KEY, distance_of, keys_around, mark_keys, measure_keys, rescale
from streamrec.measures.rqa.lines import (
    Strips,
    clear_margins,
    mark_pairs,
    quantify,
    strips_in,
    words_for,
    write_nan,
)
from streamrec.measures.rqa.linking import inlined, linked_kernel
from streamrec.measures.rqa.plan import Plan, Workspace, allocate, rows_at, workspace
from streamrec.measures.rqa.pointers import address, aligned, at
from streamrec.measures.rqa.selection import estimate_key, sample_distances, select

_SAMPLE = 64  # Random pairs, where the samples' range says too little of the threshold.


def suits(options: Options, window: int, hop: int) -> bool:
    """Whether ``measures`` is faster than an ``Engine`` that slides by ``hop`` samples."""
    states = window - (options.dim - 1) * options.delay
    # Measured. With a fixed threshold, sliding has no band to keep up.
    least_hop = states**2 / 16_000 if options.threshold is None else (states - 128) / 3
    return not options.extended and states < 1000 and hop >= least_hop


def measures(
    options: Options,
    series: NDArray[np.float64],
    ends: NDArray[np.int64],
    window: int,
    usable: NDArray[np.bool_],
    cross: bool = False,
) -> NDArray[np.float64]:
    """``MEASURES`` by windows by channels: NaN where a window is not usable or not finite.

    Args:
        options: What to compute.
        series: Channels by time, C-contiguous.
        ends: Window ``k`` is ``series[:, ends[k] - window : ends[k]]``.
        window: Samples in a window.
        usable: Windows by channels. Another layout than C's compiles the kernel a second time.
        cross: Whether a window is ``y`` and then ``x``, equally long. The measures of their cross matrix are
            followed by those of its transpose.
    """
    out = np.empty((len(MEASURES) * (1 + cross), len(ends), len(series)))
    if not _measure(series, ends, usable, out, *_prepare(options, window, cross, get_ident())):
        raise ValueError("A window lies outside the series, or usable is not windows by channels.")
    return out


@lru_cache(64)
def _prepare(options: Options, window: int, cross: bool, thread: int) -> tuple[Any, ...]:
    """The last arguments of ``_measure``. Each thread has its own memory."""
    plan = options.plan(window, of_x=window // 2)._replace(orders=2) if cross else options.plan(window)
    lags = range(0, plan.states, 64)
    rows = sum(min(plan.states - lag, plan.rows) for lag in lags)
    return tuple(plan), allocate(plan, rows, 64 * rows), aligned(words_for(plan, len(lags)), np.uint64)


@inlined
def _fill(plan: Plan, work: Workspace, middle: float, spread: float, strips: Strips) -> float:
    """Write the matrix of ``work.series`` to ``strips``, and give its threshold."""
    n, rank, threshold = plan.states, plan.rank, plan.threshold
    # With a reach of at least ``spread``, the samples fit in 16 bits: fastest, and mostly fine enough.
    reach, share = max(threshold, spread) if threshold > spread / 4 else threshold, rank / plan.pairs
    among_keys = rank if plan.split else rank + n  # A triangle has keys for the main diagonal too.
    if rank:
        reach = spread * max(1.0, sqrt(plan.dim) * (0.4 + 0.7 * share) if plan.euclidean else 1 + share)
    place, may_shrink = int(share * _SAMPLE) + 3, True
    while True:
        scale, rows = rescale(plan, work, middle, spread, reach), 0
        for lag in range(0, n, 64):
            start, stop = rows_at(plan, lag)
            measure_keys(plan, work, scale, lag, start, stop - start, at(work.keys, 64 * rows))
            rows += stop - start
        inner, outer = keys_around(plan, scale, threshold, threshold)
        slack, too_coarse = scale.error + scale.loss // 2 + 2, False
        if rank and reach:
            key, width = estimate_key(work.keys, rows, 7, (among_keys + 6) // 7, 5500, 2000)
            key, width = estimate_key(work.keys, rows, 1, among_keys, key, key // 14 + 2)
            inner, outer = max(key - width - slack, 0), key + width + slack
            too_coarse = may_shrink and key < min(rank * slack // 150, 2000)

        while outer <= FAR_KEY and not too_coarse:
            rows = count = inside = 0
            for lag in range(0, n, 64):
                strip, keys = at(strips.first, (lag >> 6) * strips.stride), at(work.keys, 64 * rows)
                (start, stop), pairs = rows_at(plan, lag), at(work.pairs, count)
                size = stop - start
                listed, near = mark_keys(keys, lag, start, size, inner, outer, at(strip, start), pairs)
                clear_margins(strip, start, stop)
                rows, count, inside = rows + size, count + listed, inside + near
            settled = not rank or (not reach and inside >= rank)
            if not rank or inside < rank <= inside + count:
                exact_distances(plan, work, count)
                if rank:
                    threshold = select(work, count, rank - inside - 1)
                    low, high = keys_around(plan, scale, threshold, threshold)
                    settled = inner <= low and high <= outer
            if settled:
                mark_pairs(strips, work, count, threshold)
                return threshold
            # The estimate was off, as it often is among tied distances.
            threshold, width = 0.0, outer - inner
            inner, outer = max(inner - width, 0), outer + width if reach else FAR_KEY + 1

        # The keys are too coarse at the threshold, or end before it. Random pairs suggest another reach.
        place, sampled = place - 3 if too_coarse else place + 3, 0.0
        if place >= 0:
            sample_distances(plan, work, 1, _SAMPLE)
            sampled = select(work, _SAMPLE, min(place, _SAMPLE - 1))
        may_shrink = too_coarse and not inner
        if too_coarse:
            reach = min(1.1 * distance_of(plan, scale, outer + slack), 2 * sampled if may_shrink else inf)
        else:
            reach = max(2 * reach, spread if place >= _SAMPLE else 1.5 * sampled)


@linked_kernel
def _measure(
    series: NDArray[np.float64],
    ends: NDArray[np.int64],
    usable: NDArray[np.bool_],
    out: NDArray[np.float64],
    fields: tuple[Any, ...],
    memory: NDArray[np.int64],
    words: NDArray[np.uint64],
) -> bool:
    plan, work, windows, channels = Plan(*fields), workspace(memory), ends.shape[0], series.shape[0]
    if usable.shape[0] != windows or usable.shape[1] != channels:
        return False
    strips = strips_in(address(words), plan.rows, plan.states + 63 >> 6)
    for k in range(windows * channels):
        end, channel, result = ends[k // channels], k % channels, at(address(out), k)
        if not plan.samples <= end <= series.shape[1]:
            return False
        middle, spread = 0.0, inf
        if usable[k // channels, channel]:
            newest = at(address(series), channel * series.shape[1] + end - 1)
            for t in range(plan.samples):
                work.series[t] = newest[-t]
            middle, spread = bounds_of(plan, work.series)
        if spread < inf:
            threshold = _fill(plan, work, middle, spread, strips)
            quantify(plan, strips, threshold, work.counts, result, windows * channels)
        else:
            write_nan(plan, result, windows * channels)
    return True
