"""Kernels that keep a window's exact recurrence matrix, and its threshold, as the window slides.

**Layout.** States are numbered by age, 0 the newest. Bit ``b`` of ``strips[c, i]`` is R(i, i + 64c + b):
one triangle of the matrix, cut into strips of 64 diagonals. Coordinate ``k`` of state ``i`` is
``series[offsets[k] + i]``.

**The band.** The threshold of a fixed rate is an order statistic of all distances, but only the
distances near it decide which. Given two bounds, a pair up to ``low`` is recurrent and a pair from
``high`` is not; the few between are the band, kept with their distances. Counting tells whether the
wanted rank lies in the band, and if so its exact value is selected there. A hop then costs the new
states' pairs and a pass over the band. Where the rank leaves the band, a sample of pairs suggests new
bounds. The sample decides how long that takes, and never the result.

**Two precisions.** Pairs are first measured in float32, 64 at a time. Only those in the band, or within
rounding error of it, are measured in float64.
"""

from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy import uint64
from numpy.typing import NDArray

from streamrec.measures.instructions import instruction, lowest_bit, move_up, popcount
from streamrec.measures.jit import kernel

LARGEST = 1e300  # Beyond it a distance could overflow.

# Of a channel's pairs, ``inside`` are no farther apart than ``low``, ``tied`` of those exactly so, and
# ``size`` are in the band. ``guesses`` seeds the next sample.
STATUS = np.dtype(
    [(name, "f8") for name in ("low", "high", "threshold")]
    + [(name, "i8") for name in ("inside", "tied", "size", "guesses", "valid")]
)

# Standard errors from the sample's quantile to a band's bound: usually, and where the threshold drifts to.
_MARGIN, _DRIFT_MARGIN = 3.0, 9.0
_ALL = uint64(2**64 - 1)


class _Window(NamedTuple):
    series: NDArray[np.float64]
    coarse: NDArray[np.float32]  # The series, centred and times ``scale``: within [-1, 1].
    scale: float
    offsets: NDArray[np.uint64]
    euclidean: bool
    strips: NDArray[np.uint64]
    distances: NDArray[np.float64]  # The distance of each pair in the band.
    pairs: NDArray[np.uint64]  # The states of each, as newer << 32 | older.
    ties: NDArray[np.int64]  # Pairs exactly ``low`` apart, by older state. Too many to list, at worst.


@instruction
def _compare(typing: Any, coarse: Any, offsets: Any, euclidean: Any, i: Any, j: Any, a: Any, b: Any) -> Any:
    """Two words: which of states ``j`` to ``j + 63`` are nearer to state ``i`` than ``a``, and than ``b``.

    Euclidean distances are squared. This is LLVM's portable vector code, since no loop that numba
    vectorises keeps 64 sums in registers and packs their comparisons into a word.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values, starts = (context.make_array(signature.args[k])(context, builder, args[k]) for k in (0, 1))
        lanes = ir.VectorType(ir.FloatType(), 64)

        def call(name: str, *operands: Any) -> Any:
            kind = ir.FunctionType(lanes, [lanes] * len(operands))
            function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v64f32")
            return builder.call(function, operands)

        def splat(value: Any) -> Any:
            first = builder.insert_element(lanes(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 64)(None))

        total = cgutils.alloca_once_value(builder, lanes(None))
        with builder.if_else(args[2]) as branches:
            for branch, squares in zip(branches, (True, False), strict=True):
                with branch, cgutils.for_range(builder, starts.nitems) as loop:
                    start = builder.gep(values.data, [builder.load(builder.gep(starts.data, [loop.index]))])
                    others = builder.bitcast(builder.gep(start, [args[4]]), lanes.as_pointer())
                    own = splat(builder.load(builder.gep(start, [args[3]])))
                    step, so_far = builder.fsub(own, builder.load(others, align=4)), builder.load(total)
                    if squares:
                        builder.store(call("fmuladd", step, step, so_far), total)
                    else:
                        step = call("fabs", step)
                        greater = builder.fcmp_ordered(">", step, so_far)
                        builder.store(builder.select(greater, step, so_far), total)
        masks = [builder.fcmp_ordered("<", builder.load(total), splat(bound)) for bound in args[5:]]
        words = [builder.bitcast(mask, ir.IntType(64)) for mask in masks]
        return context.make_tuple(builder, signature.return_type, words)

    index, bound = types.int64, types.float32
    return types.UniTuple(types.uint64, 2)(coarse, offsets, euclidean, index, index, bound, bound), emit


@kernel
def _to_float32(series: NDArray[np.float64], coarse: NDArray[np.float32]) -> float:
    """Fill ``coarse`` and give its scale, which is 0 where ``series`` is not finite."""
    least, most, finite = inf, -inf, True
    for t in range(len(series)):
        least, most = min(least, series[t]), max(most, series[t])
        finite &= abs(series[t]) <= LARGEST
    centre, scale = (least + most) / 2, 1 / max(most - least, 1 / LARGEST)
    for t in range(len(coarse)):
        coarse[t] = (series[t] - centre) * scale if t < len(series) else 0.0
    return scale if finite else 0.0


@kernel
def _exact_distances(w: _Window, pairs: NDArray[np.uint64], distances: NDArray[np.float64]) -> None:
    """The float64 distance of each pair: the one definition of distance."""
    series, offsets = w.series, w.offsets
    for p in range(len(pairs)):
        i, j = pairs[p] >> uint64(32), pairs[p] & uint64(0xFFFFFFFF)
        total = 0.0
        if w.euclidean:
            for k in range(len(offsets)):
                step = series[offsets[k] + i] - series[offsets[k] + j]
                total += step * step
            if 1e-250 < total < inf:
                distances[p] = sqrt(total)
                continue
        # Squares that left float64's range are taken again, scaled by a power of two, which is exact.
        scale = 2.0**-600 if total > 1 else 2.0**600
        total = 0.0
        for k in range(len(offsets)):
            step = abs(series[offsets[k] + i] - series[offsets[k] + j])
            total = total + (step * scale) * (step * scale) if w.euclidean else max(total, step)
        distances[p] = sqrt(total) / scale if w.euclidean else total


@kernel
def _enter_pairs(w: _Window, status: Any, rows: int) -> None:
    """Enter every pair of the ``rows`` newest states in the matrix, the band and the counts."""
    n, dim = len(w.ties), len(w.offsets)
    low, high, threshold = status.low, status.high, status.threshold
    # Twice the most that float32 moves a distance, through the samples and through the arithmetic.
    absolute, relative = sqrt(dim) * 2.0**-23, (dim + 4) * 2.0**-23
    inner = max(low * w.scale * (1 - relative) - absolute, 0.0)
    outer = high * w.scale * (1 + relative) + absolute
    if w.euclidean:
        inner, outer = inner * inner, outer * outer
    undecided, pairs, distances = np.empty(64, uint64), np.empty(4098, uint64), np.empty(4096)
    inside, size = status.inside, status.size
    for j in range(rows):
        w.ties[j] = 0
    for lag in range(0, n, 64):
        strip = w.strips[lag >> 6]
        for first in range(0, min(rows, n - lag), 64):
            block = strip[first : min(first + 64, rows, n - lag)]
            for r in range(len(block)):
                i = first + r
                near, maybe = _compare(w.coarse, w.offsets, w.euclidean, i, i + lag, inner, outer)
                exists = _ALL >> uint64(max(i + lag + 64 - n, 0)) & ~uint64(lag == 0)
                block[r] = near & exists
                undecided[r] = maybe & ~near & exists
                inside += popcount(near & exists)
            count = uint64(0)
            for r in range(len(block)):
                word, base = undecided[r], uint64((first + r) * (2**32 + 1) + lag)
                end = count + uint64(popcount(word))
                while True:  # Always two bits a round, even past the last: the branch is predictable.
                    for _ in range(2):
                        pairs[count] = base + lowest_bit(word)
                        word &= word - uint64(1)
                        count += uint64(1)
                    if not word:
                        break
                count = end
            _exact_distances(w, pairs[:count], distances)
            for p in range(count):
                distance, i, j = distances[p], pairs[p] >> uint64(32), pairs[p] & uint64(0xFFFFFFFF)
                strip[i] |= uint64(distance <= threshold) << (j - i & uint64(63))
                if distance <= low:
                    inside += 1
                    w.ties[j] += distance == low
                    status.tied += distance == low
                elif distance < high:
                    if size < len(w.pairs):
                        w.pairs[size], w.distances[size] = pairs[p], distance
                    size += 1
    status.inside, status.size = inside, size


@kernel
def _slide(w: _Window, status: Any, shift: int) -> None:
    """Make every state ``shift`` older, and forget the pairs of those that leave the window."""
    n, inside, threshold = len(w.ties), status.inside, status.threshold
    for lag in range(0, n, 64):
        strip = w.strips[lag >> 6, : n - lag]
        kept = max(len(strip) - shift, 0)
        for i in range(max(kept - 63, 0), len(strip)):
            stays = _ALL >> uint64(64 - kept + i) if i < kept else uint64(0)
            inside -= popcount(strip[i] & ~stays)
            strip[i] &= stays
        move_up(strip, kept, shift)
    for j in range(n - shift, n):
        status.tied -= w.ties[j]
    move_up(w.ties, n - shift, shift)
    size = uint64(0)
    for p in range(status.size):
        pair, distance = w.pairs[p] + uint64(shift * (2**32 + 1)), w.distances[p]
        w.pairs[size], w.distances[size] = pair, distance
        in_window = pair & uint64(0xFFFFFFFF) < uint64(n)
        size += uint64(in_window)
        # The bit count above took this pair off ``inside``, which never held the band's pairs.
        inside += (distance <= threshold) & ~in_window
    status.inside, status.size = inside, size


@kernel
def _select(distances: NDArray[np.float64], size: int, rank: int) -> float:
    """``sorted(distances[:size])[rank]``. Each round keeps the bin of a histogram that holds it."""
    counts, values, kept = np.empty(1025, np.int64), distances, np.empty(size + 1)
    while True:
        least, most, bits = 2**63 - 1, 0, values.view(np.int64)  # Distances sort as their bits do.
        for p in range(size):
            least, most = min(least, bits[p]), max(most, bits[p])
        if least == most:
            return float(values[0])
        bins, drop = min(size // 4 + 8, 1024), 0
        while most - least >> drop > bins:
            drop += 1
        for b in range(bins + 1):
            counts[b] = 0
        for p in range(size):
            counts[uint64(bits[p] - least >> drop)] += 1
        chosen = found = 0
        while rank >= counts[chosen]:
            rank -= counts[chosen]
            chosen += 1
        for p in range(size):
            if bits[p] - least >> drop == chosen:
                kept[found] = values[p]
                found += 1
        values, size = kept, found


@kernel
def _move_threshold(w: _Window, status: Any, threshold: float) -> None:
    """Flip the band's pairs that lie between the old threshold and the new."""
    least, most = min(status.threshold, threshold), max(status.threshold, threshold)
    for first in range(0, status.size, 64):
        distances, between = w.distances[first : min(first + 64, status.size)], uint64(0)
        for p in range(len(distances)):
            between |= uint64((least < distances[p]) & (distances[p] <= most)) << uint64(p)
        while between:
            pair = w.pairs[uint64(first) + lowest_bit(between)]
            between &= between - uint64(1)
            i = pair >> uint64(32)
            lag = (pair & uint64(0xFFFFFFFF)) - i
            w.strips[lag >> uint64(6), i] ^= uint64(1) << (lag & uint64(63))
    status.threshold = threshold


@kernel
def _guess_band(
    w: _Window, status: Any, floor: float, ceiling: float, share: float, reach: tuple[float, float]
) -> None:
    """Set bounds around the quantile ``share`` of the distances in [floor, ceiling), from random pairs."""
    n = len(w.ties)
    status.guesses += 1
    pairs = np.empty(int((n * n / 2) ** (2 / 3) / 2) + 16, uint64)
    sample, random = np.empty(len(pairs)), uint64(status.guesses)
    size: Any = np.int64(0)  # A bare 0 would compile ``_select`` a second time.
    for p in range(len(pairs)):
        random = random * uint64(6364136223846793005) + uint64(1442695040888963407)  # Knuth's generator.
        i = (random >> uint64(40)) * uint64(n) >> uint64(24)
        j = (random >> uint64(16) & uint64(0xFFFFFF)) * uint64(n - 1) >> uint64(24)
        pairs[p] = i << uint64(32) | j + uint64(j >= i)
    _exact_distances(w, pairs, sample)
    for p in range(len(sample)):
        sample[uint64(size)] = sample[p]
        size += (floor <= sample[p]) & (sample[p] < ceiling)
    error = sqrt(size * share * (1 - share)) + 0.5
    first, last = int(size * share - reach[0] * error), int(size * share + reach[1] * error)
    status.low = _select(sample, size, first) if first > 0 else floor
    status.high = _select(sample, size, last) if last < size else ceiling


@kernel
def advance(
    windows: NDArray[np.float64],
    usable: NDArray[np.bool_],
    shift: int,
    offsets: NDArray[np.uint64],
    euclidean: bool,
    rank: int,
    threshold: float,
    strips: NDArray[np.uint64],
    distances: NDArray[np.float64],
    pairs: NDArray[np.uint64],
    ties: NDArray[np.int64],
    statuses: NDArray[Any],
) -> None:
    """Bring each channel's matrix to its row of ``windows``, which has moved on by ``shift`` samples.

    The threshold is the ``rank``-th smallest distance between two states, or ``threshold`` at rank 0.
    A channel is left not ``valid`` where it is not usable or not finite.
    """
    n = ties.shape[1]
    coarse = np.empty(windows.shape[1] + 64, np.float32)  # ``_compare`` reads 64 values at a time.
    for channel in range(len(windows)):
        status, scale = statuses[channel], _to_float32(windows[channel], coarse)
        rows = shift if status.valid and 3 * shift < n else n  # After a long hop, little is left to reuse.
        status.valid = usable[channel] and scale > 0
        w = _Window(
            windows[channel], coarse, scale, offsets, euclidean,
            strips[channel], distances[channel], pairs[channel], ties[channel],
        )  # fmt: skip
        # The threshold is in [floor, ceiling). Each new band that misses it narrows that.
        floor, ceiling, under_floor, under_ceiling = 0.0, inf, 0, n * (n - 1) // 2
        reach = _MARGIN, _MARGIN
        while status.valid:
            if rows < n:
                _slide(w, status, rows)
            else:
                status.low = status.high = threshold
                if rank:
                    share = (rank - under_floor) / (under_ceiling - under_floor)
                    _guess_band(w, status, floor, ceiling, share, reach)
                status.threshold, status.inside, status.size, status.tied = status.low, 0, 0, 0
            _enter_pairs(w, status, rows)
            if not rank:
                break
            place = rank - status.inside
            if -status.tied < place <= status.size <= len(w.pairs):
                found = _select(w.distances, status.size, place - 1) if place > 0 else status.low
                _move_threshold(w, status, found)
                break
            if rows < n:  # The threshold drifted out of the band, and is likely to go on that way.
                rows, reach = n, (_MARGIN, _DRIFT_MARGIN) if place > 0 else (_DRIFT_MARGIN, _MARGIN)
                continue
            reach, past_low = (_MARGIN, _MARGIN), np.nextafter(status.low, inf)
            for cut, under in (
                (status.low, status.inside - status.tied),
                (past_low, status.inside),
                (max(status.high, past_low), status.inside + status.size),
            ):
                if under < rank:
                    floor, under_floor = cut, under
                elif cut < ceiling:
                    ceiling, under_ceiling = cut, under
