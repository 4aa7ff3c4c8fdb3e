"""Comparing states by 16-bit keys, which decide all but the few pairs that are nearest the threshold.

Samples are scaled so that the greatest distance of interest, the reach, nearly fills 15 bits, and rounded.
A key is the distance between such states, squared if Euclidean, cut to 14 bits. Pairs beyond the reach get
some higher key. One row of keys holds state ``i`` against 64 states from ``i + lag`` on. A pair and the pair
one delay later share all differences but one, so each difference is taken once.
"""

from math import sqrt
from typing import NamedTuple

from numpy import int16, int32, int64, uint64

from streamrec.measures.instructions import lowest_bit, popcount
from streamrec.measures.jit import inner_kernel
from streamrec.measures.rqa.distances import FARTHEST, PLACE, exact_distances
from streamrec.measures.rqa.linking import inlined, specialised
from streamrec.measures.rqa.plan import Plan, Workspace, gap_of
from streamrec.measures.rqa.pointers import Pointer, at, retype, words_on_stack
from streamrec.measures.vectors import (
    Lanes,
    add_bits,
    add_saturating,
    bit_count,
    high_square,
    lane_numbers,
    load,
    no_bits,
    plain_loops,
    store,
    subtract_saturating,
    to_int16,
    unsigned,
    zeros,
)

FAR_KEY = 16383  # A difference that saturates gives at least this key, as does a pair that does not exist.
ROWS = 256  # Of keys at a time. More would leave the fastest cache, and fewer would share less.
MOST_MANHATTAN_TERMS = 10_000  # With more, their rounding alone could fill a key.
_MOST_GAIN = 1.01 * 2.0**541  # With it, float64's smallest difference gives a key above 0.


class Scale(NamedTuple):
    """How distances become keys.

    Attributes:
        gain: Samples are multiplied by it twice, since its square may lie beyond float64.
        bits: Differences are taken in 16 or 32 bits where the scaled samples fit, or else in float64.
        error: The most that rounding the samples moves a key.
        loss: The most that cutting its terms to whole numbers lowers a key.
    """

    gain: float
    bits: int
    error: int
    loss: int


@inner_kernel
def rescale(plan: Plan, work: Workspace, middle: float, spread: float, reach: float) -> Scale:
    """The scale for distances up to ``reach``. Fills ``work.rounded``."""
    series, rounded = work.series, work.rounded
    terms = plan.dim * plan.variables if plan.euclidean | plan.manhattan else 1
    rounding = terms if plan.manhattan else sqrt(terms)  # The distance of a step of 1 in every coordinate.
    gain = min(sqrt(32400 - 3 * rounding) / sqrt(min(reach, FARTHEST)), _MOST_GAIN)
    largest = spread * gain * gain
    bits = 16 if largest < 32766 else 32 if largest < 2**29 else 64
    if bits == 16:
        short = retype(rounded, int16)
        for t in range(plan.samples * plan.variables):
            short[t] = int32((series[t] - middle) * gain * gain + 32768.5) - 32768
    elif bits == 32:
        for t in range(plan.samples * plan.variables):
            rounded[t] = int32((series[t] - middle) * gain * gain + (2**29 + 0.5))
    # A distance near float64's smallest is itself rounded, to a multiple of that.
    coarse = int(gain * 2.0**-541 * (gain * 2.0**-533) * 0.51) if gain > 2.0**500 else 0
    return Scale(gain, bits, int(1.01 * rounding) + 2 + coarse, terms)


@inner_kernel
def key_of(plan: Plan, scale: Scale, distance: float) -> int:
    """The key of ``distance`` if nothing were rounded before the end."""
    scaled = min(distance * scale.gain * scale.gain, 32767.0)
    return int(scaled * scaled / 65536 if plan.euclidean else scaled / 2)


@inner_kernel
def keys_around(plan: Plan, scale: Scale, low: float, high: float) -> tuple[int, int]:
    """A pair with a key under the first is nearer than ``low``; from the second on, farther than ``high``.

    Where ``high`` is 0, the pairs under the first are those exactly 0 apart.
    """
    if high == 0 and scale.gain == _MOST_GAIN:
        return 1, 1
    inner = key_of(plan, scale, min(low, FARTHEST)) - scale.error - scale.loss + 1
    return max(inner, 0), key_of(plan, scale, min(high, FARTHEST)) + scale.error + 1


@inner_kernel
def distance_of(plan: Plan, scale: Scale, key: int) -> float:
    """The inverse of ``key_of``."""
    return (256 * sqrt(key) if plan.euclidean else 2.0 * key) / scale.gain / scale.gain


@inlined
def _combine(plan: Plan, a: Lanes, b: Lanes) -> Lanes:
    return add_saturating(a, b) if plan.euclidean | plan.manhattan else max(a, b)


@specialised
def _keys_in_registers(
    dim: int, bits: int, delay: int, rounded: Pointer, lag: int, first: int, rows: int, keys: Pointer
) -> None:
    """The usual case. From a row to that one delay later, the sums of the last terms stay in registers."""
    short, long, span = at(retype(rounded, int16), first), at(rounded, first), (dim - 1) * delay
    for start in range(min(delay, rows)):
        one = two = three = three_1 = three_2 = zeros(load(keys, 0, 64))
        t = start
        while t < rows + span:
            if bits == 16:
                steps = subtract_saturating(load(short, t + lag, 64), short[t])
            else:
                steps = to_int16(load(long, t + lag, 64) - long[t])
            # Sums of up to three terms cannot overflow, and plain additions are twice as fast.
            term, earlier = high_square(steps), (three, three_1, three_2)
            one, two, three, three_1, three_2 = term, one + term, two + term, three, three_1
            sums = (one, two, three)[(dim - 1) % 3]
            if dim > 3:
                sums = add_saturating(sums, earlier[dim - 4])
            store(keys, 64 * max(t - span, start), sums)  # Until there are enough terms, it is written over.
            t += delay


@specialised
def _keys_for_dim(dim: int, bits: int, arguments: tuple[int, Pointer, int, int, int, Pointer]) -> None:
    if bits == 16:
        _keys_in_registers(dim, 16, *arguments)
    else:
        _keys_in_registers(dim, 32, *arguments)


@inlined
def _keys_in_memory(
    plan: Plan, work: Workspace, scale: Scale, lag: int, first: int, rows: int, keys: Pointer
) -> None:
    """Any case. Each sample of these states gets a row of terms, and the rows are combined in place."""
    pitch, short = min(plan.delay, rows), retype(work.rounded, int16)
    stretches, length = (1, rows + (plan.dim - 1) * pitch) if pitch < rows else (plan.dim, rows)
    for stretch in range(stretches):
        for variable in range(plan.variables):
            start = variable * plan.samples + first + stretch * plan.delay
            for t in range(start, start + length):
                if scale.bits == 16:
                    steps = subtract_saturating(load(short, t + lag, 64), short[t])
                elif scale.bits == 32:
                    steps = to_int16(load(work.rounded, t + lag, 64) - work.rounded[t])
                else:
                    steps = to_int16(
                        (load(work.series, t + lag, 64) - work.series[t]) * scale.gain * scale.gain
                    )
                terms = high_square(steps) if plan.euclidean else unsigned(max(steps, steps ^ -1)) >> 1
                place = 64 * (rows * stretch + t - start)
                store(keys, place, _combine(plan, terms, load(keys, place, 64)) if variable else terms)
    for place in range(0, 64 * rows, 256):
        sums = load(keys, place, 256)
        for k in range(1, plan.dim):
            sums = _combine(plan, sums, load(keys, place + 64 * pitch * k, 256))
        store(keys, place, sums)


@inner_kernel
def drop_keys(keys: Pointer, start: int, stop: int, end: int) -> None:
    """In a range of rows, make far the keys whose row and lane add up to ``end`` or more."""
    plain_loops()
    for row in range(max(end - 63, start), stop):
        lanes = load(keys, 64 * row, 64)
        store(keys, 64 * row, lanes | lane_numbers(lanes) + (2**14 - (end - row)) & 2**14)


@inner_kernel
def measure_keys(
    plan: Plan, work: Workspace, scale: Scale, lag: int, first: int, rows: int, keys: Pointer
) -> None:
    """Write the keys of ``rows`` states from ``first`` on, each against 64 states from ``lag`` older."""
    plain_loops()
    apart = lag + gap_of(plan)
    if plan.euclidean and plan.variables == 1 and plan.dim <= 6 and scale.bits <= 32:
        # Each call becomes a loop of its own, with no branch and no sum that it does not need.
        arguments = plan.delay, work.rounded, apart, first, rows, keys
        if plan.dim == 1:
            _keys_for_dim(1, scale.bits, arguments)
        elif plan.dim == 2:
            _keys_for_dim(2, scale.bits, arguments)
        elif plan.dim == 3:
            _keys_for_dim(3, scale.bits, arguments)
        elif plan.dim == 4:
            _keys_for_dim(4, scale.bits, arguments)
        elif plan.dim == 5:
            _keys_for_dim(5, scale.bits, arguments)
        elif plan.dim == 6:
            _keys_for_dim(6, scale.bits, arguments)
    else:
        _keys_in_memory(plan, work, scale, apart, first, rows, keys)
    # The oldest states have fewer than 64 others, and a state of x is compared with none of x.
    drop_keys(keys, 0, rows, plan.states - lag - first)
    for row in range(min(plan.split - lag - first, rows)):
        lanes = load(keys, 64 * row, 64)
        store(keys, 64 * row, lanes | lane_numbers(lanes) - (plan.split - lag - first - row) & 2**14)


@inner_kernel
def mark_keys(
    keys: Pointer, lag: int, first: int, rows: int, inner: int, outer: int, words: Pointer, pairs: Pointer
) -> tuple[int, int]:
    """Set a bit in ``words`` for each key under ``inner``, and list the other pairs under ``outer``.

    Gives how many were listed, and how many set. ``pairs`` needs room for 64 a row, and one more.
    """
    plain_loops()
    count, inside, others = 0, no_bits(), ~uint64(lag == 0)
    near, undecided = words_on_stack(64), words_on_stack(64)
    for start in range(0, rows, 64):
        block = min(64, rows - start)
        store(near, 0, zeros(load(near, 0, 64)))
        store(undecided, 0, zeros(load(near, 0, 64)))
        for row in range(block):
            lanes = load(keys, 64 * (start + row), 64)
            near[row], undecided[row] = lanes < inner, lanes < outer
        listed = uint64(0)  # A branch on each row would be mispredicted.
        for row in range(0, 64, 32):
            sure = load(near, row, 32) & others
            unsure = load(undecided, row, 32) & others ^ sure
            inside = add_bits(inside, sure)
            listed |= (zeros(unsure) < unsure) << uint64(row)
            store(undecided, row, unsure)
            if row + 32 <= block:
                store(words, start + row, sure)
        for row in range(block & -32, block):
            words[start + row] = near[row] & others
        while listed:
            place = int64(lowest_bit(listed))
            listed &= listed - uint64(1)
            word = undecided[place]
            base, end = (lag << 26) + 64 * (first + start + place), count + popcount(word)
            while count < end:  # Always two bits a round, even past the last: the branch is predictable.
                pairs[count] = base + int64(lowest_bit(word))
                word &= word - uint64(1)
                pairs[count + 1] = base + int64(lowest_bit(word))
                word &= word - uint64(1)
                count += 2
            count = end
    return count, bit_count(inside)


@inner_kernel
def mark_within(
    plan: Plan, work: Workspace, scale: Scale, lag: int, first: int, rows: int, threshold: float,
    words: Pointer,
) -> None:  # fmt: skip
    """Write the bits of up to ``ROWS`` rows of a strip to ``words``, for a threshold that is known."""
    plain_loops()
    inner, outer = keys_around(plan, scale, threshold, threshold)
    measure_keys(plan, work, scale, lag, first, rows, work.keys)
    count, _ = mark_keys(work.keys, lag, first, rows, inner, outer, words, work.pairs)
    exact_distances(plan, work, count)
    for p in range(count):
        pair, recurs = work.pairs[p], work.distances[p] <= threshold
        words[((pair & PLACE) >> 6) - first] |= uint64(recurs) << uint64(pair & 63)
