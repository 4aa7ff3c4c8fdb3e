"""The kernel that keeps a window's exact recurrence matrix as the window slides.

The matrix has the layout of ``lines``, newest state first. Nothing is moved: its ``origin`` steps back, and
each strip grows at its start, over what the strip before has dropped at its end. A hop costs the new states'
pairs, a few passes over the ``band``, and one over the matrix for its lines. A square cross matrix
slides alike, with new states in both series.
"""

from math import inf
from typing import Any

import numpy as np
from numpy import int64, uint64
from numpy.typing import NDArray

from streamrec.measures.instructions import lowest_bit, popcount
from streamrec.measures.rqa.band import Band, append_pairs, drop_pairs, guess_band, settle
from streamrec.measures.rqa.distances import PLACE, bounds_of, exact_distances, farthest, older_of
from streamrec.measures.rqa.keys import (
    FAR_KEY,
    ROWS,
    Scale,
    drop_keys,
    key_of,
    keys_around,
    mark_keys,
    measure_keys,
    rescale,
)
from streamrec.measures.rqa.lines import Strips, clear_margins, quantify, strip_at, strips_in, write_nan
from streamrec.measures.rqa.linking import inlined, linked_kernel
from streamrec.measures.rqa.plan import Plan, Workspace, rows_at, workspace
from streamrec.measures.rqa.pointers import Pointer, address, at, bits_of, from_bits, retype, words_on_stack
from streamrec.measures.vectors import load, store, zeros

# Standard errors from the sample's quantile to a band's bound: usually, where the threshold drifts to,
# and where the band serves one window only.
_MARGIN, _DRIFT_MARGIN, _ONCE_MARGIN = 3.0, 9.0, 2.3


def first_origin(states: int) -> int:
    """How far the origin can step back before the matrix is built anew. It fits in 16 bits."""
    return min(8 * states, 32760)


@inlined
def _matrix(plan: Plan, words: Pointer, origin: int) -> Strips:
    return strips_in(at(words, origin), plan.rows, plan.states + 63 >> 6)


@inlined
def _ties(strips: Strips) -> Pointer:
    """Pairs exactly ``low`` apart, by the older's age: too many to list, at worst. They follow the strips."""
    return retype(at(strips.first, strips.kept * strips.stride), int64)


@inlined
def _enter_pairs(
    plan: Plan, work: Workspace, scale: Scale, strips: Strips, band: Band, status: Any, fresh: int
) -> None:
    """Enter every pair of the ``fresh`` newest states of a series in the matrix, the band and the counts."""
    n, ties, low, high = plan.states, _ties(strips), status.low, status.high
    inner, past_low = keys_around(plan, scale, low, low)
    before_high, outer = keys_around(plan, scale, high, high)
    inside, held = status.inside, words_on_stack(64)
    for j in range(fresh):
        ties[j] = 0
    for lag in range(0, n, 64):
        strip, (start, stop) = strip_at(strips, lag >> 6), rows_at(plan, lag)
        clear_margins(strip, start, stop)
        # The new states of y share their last words with older pairs, whose bits are put back afterwards.
        old, end = start + fresh, plan.split + fresh - lag
        new = min(max(old, end), stop)
        for i in range(old, new):
            held[i - old] = strip[i]
        for first in range(start, new, ROWS):
            block = min(ROWS, new - first)
            measure_keys(plan, work, scale, lag, first, block, work.keys)
            if old < new:
                drop_keys(work.keys, max(old - first, 0), block, end - first)
            count, near = mark_keys(work.keys, lag, first, block, inner, outer, at(strip, first), work.pairs)
            inside += near
            # Most of the listed pairs are in the band by their keys alone. The others are measured, and those
            # of them that are in the band take a second round.
            least, most = past_low, before_high
            while count:
                unsure = append_pairs(plan, work, band, status, strip, lag, first, count, least, most)
                exact_distances(plan, work, unsure)
                count, least, most = 0, 0, FAR_KEY
                for p in range(unsure):
                    pair, distance = work.pairs[p], work.distances[p]
                    strip[(pair & PLACE) >> 6] |= uint64(distance <= low) << uint64(pair & 63)
                    inside += distance <= low
                    ties[max(older_of(pair) - plan.split, (pair & PLACE) >> 6)] += distance == low
                    status.tied += distance == low
                    work.pairs[count] = pair
                    count += (low < distance) & (distance < high)
        for i in range(old, new):
            strip[i] |= held[i - old]
    status.inside = inside
    store(band.keys, min(status.used, band.capacity), zeros(load(band.keys, 0, 64)) + FAR_KEY)


@inlined
def _slide(plan: Plan, strips: Strips, band: Band, status: Any, shift: int) -> None:
    """Forget the pairs of the ``shift`` oldest states, and step the origin back."""
    n, inside = plan.states, status.inside
    for lag in range(0, n, 64):
        strip, (start, stop), end = strip_at(strips, lag >> 6), rows_at(plan, lag), n - lag - shift
        kept = max(stop - shift, start)
        for i in range(max(end - 63, start), kept):
            stays = uint64(2**64 - 1) >> uint64(64 - end + i)
            inside -= popcount(strip[i] & ~stays)
            strip[i] &= stays
        for i in range(kept, stop):
            inside -= popcount(strip[i])
    for j in range(plan.rows - shift, plan.rows):
        status.tied -= _ties(strips)[j]
    status.inside, status.origin = inside, status.origin - shift
    drop_pairs(band, status)


@linked_kernel
def advance(
    window: NDArray[np.float64],
    usable: NDArray[np.bool_],
    shift: int,
    out: NDArray[np.float64],
    fields: tuple[Any, ...],
    sample: int,
    start_at: int,
    memory: NDArray[np.int64],
    words: NDArray[np.uint64],
    keys: NDArray[np.uint16],
    pairs: NDArray[np.int64],
    lasts: NDArray[np.int16],
    statuses: NDArray[Any],
) -> None:
    """Bring each channel's matrix to ``window``, which has moved on by ``shift`` samples.

    ``window`` is samples by channels, or by variables. ``out`` gets the measures by channels:
    NaN where a channel is not usable or not finite.
    """
    plan, work, columns, room = Plan(*fields), workspace(memory), window.shape[1], keys.shape[1]
    n, rank = max(plan.rows, plan.states - plan.split), plan.rank
    for channel in range(keys.shape[0]):
        status, own = statuses[channel], at(address(words), channel * words.shape[1])
        start = channel * room
        band = Band(at(address(keys), start), at(address(pairs), start), at(address(lasts), start), room - 64)
        for variable in range(plan.variables):
            newest = at(address(window), (plan.samples - 1) * columns + channel + variable)
            for t in range(plan.samples):
                work.series[variable * plan.samples + t] = newest[-t * columns]
        middle, spread = bounds_of(plan, work.series)
        # After a long hop, little is left to reuse.
        rows = shift if status.valid and 3 * shift < n and shift <= status.origin else n
        status.valid = usable[channel] and spread < inf
        # The threshold is in [floor, ceiling). Each new band that misses it narrows that.
        floor, ceiling, under_floor, under_ceiling = 0.0, farthest(plan, spread), 0, plan.pairs
        margins = (_MARGIN, _MARGIN) if 0 < 3 * shift < n else (_ONCE_MARGIN, _ONCE_MARGIN)
        while status.valid:
            if rows < n:
                _slide(plan, _matrix(plan, own, status.origin), band, status, rows)
            else:
                status.low = status.high = status.threshold = plan.threshold
                if rank:
                    share = (rank - under_floor) / (under_ceiling - under_floor)
                    guess_band(plan, work, status, sample, floor, ceiling, share, margins)
                status.inside = status.tied = status.size = status.used = 0
                status.origin = start_at
            scale = rescale(plan, work, middle, spread, status.high)
            strips = _matrix(plan, own, status.origin)
            if rows == n:
                status.cut = key_of(plan, scale, status.threshold)
            _enter_pairs(plan, work, scale, strips, band, status, rows)
            if not rank:
                break
            place = rank - status.inside
            # Keys alone may have found the pairs that are 0 apart, and then ``tied`` lacks them.
            at_least_low = place > -status.tied or status.low == 0
            if at_least_low and place <= status.size and status.used <= band.capacity:
                settle(plan, work, scale, strips, band, status, place)
                break
            if rows < n:  # The threshold drifted out of the band, and is likely to go on that way.
                rows, margins = n, (_MARGIN, _DRIFT_MARGIN) if place > 0 else (_DRIFT_MARGIN, _MARGIN)
                continue
            margins, past_low = (_MARGIN, _MARGIN), from_bits(bits_of(status.low) + 1)
            for bound, under in (
                (status.low, status.inside - status.tied),
                (past_low, status.inside),
                (max(status.high, past_low), status.inside + status.size),
            ):
                if under < rank:
                    floor, under_floor = bound, under
                elif bound < ceiling:
                    ceiling, under_ceiling = bound, under
        if status.valid:
            strips = _matrix(plan, own, status.origin)
            quantify(plan, strips, status.threshold, work.counts, at(address(out), channel), keys.shape[0])
        else:
            write_nan(plan, at(address(out), channel), keys.shape[0])


@linked_kernel
def unpack(fields: tuple[Any, ...], words: NDArray[np.uint64], out: NDArray[np.bool_]) -> None:
    """Set the recurrent entries of the whole matrix ``out``, oldest state first."""
    plan, n = Plan(*fields), out.shape[0]
    strips = strips_in(address(words), n, plan.states + 63 >> 6)
    for c in range(strips.kept):
        start, stop = rows_at(plan, 64 * c)
        for i in range(start, stop):
            word, row = strip_at(strips, c)[i] | uint64(c + plan.split == 0), n - 1 - i
            while word:
                column = plan.states - 1 - i - 64 * c - int64(lowest_bit(word))
                word &= word - uint64(1)
                out[uint64(row), uint64(column)] = True
                if not plan.split:
                    out[uint64(column), uint64(row)] = True
