"""The threshold of a fixed rate, kept as a window slides.

It is an order statistic of all distances, but only the distances near it decide which. Given two bounds, a
pair up to ``low`` is recurrent and a pair from ``high`` is not; the few between are the band, kept with their
keys. Counting tells whether the wanted rank lies in the band, and if so its exact value is selected there.
Where the rank leaves the band, a sample of pairs suggests new bounds.
"""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from streamrec.measures.instructions import popcount
from streamrec.measures.jit import inner_kernel
from streamrec.measures.rqa.distances import PLACE, exact_distances
from streamrec.measures.rqa.keys import FAR_KEY, Scale, key_of, keys_around, mark_keys
from streamrec.measures.rqa.lines import Strips
from streamrec.measures.rqa.linking import inlined
from streamrec.measures.rqa.plan import Plan, Workspace
from streamrec.measures.rqa.pointers import Pointer, at, retype
from streamrec.measures.rqa.selection import estimate_key, sample_distances, select
from streamrec.measures.vectors import load, plain_loops, store, to_int16, unsigned

# Of a channel's pairs, ``inside`` are no farther apart than ``low``, ``tied`` of those exactly so, and
# ``size`` are in the band. That has ``used`` entries, some of pairs that have left. An entry's bit in the
# matrix is set if its key is under ``cut``. ``guesses`` seeds the next sample.
STATUS = np.dtype(
    [(name, "f8") for name in ("low", "high", "threshold")]
    + [(name, "i8") for name in ("inside", "tied", "size", "used", "cut", "origin", "guesses", "valid")]
)


class Band(NamedTuple):
    """The entries of one channel's band."""

    keys: Pointer  # FAR_KEY or more once the pair has left, and from ``used`` to the end of its row of 64.
    pairs: Pointer  # With the origin added to the states, so that sliding does not change them.
    lasts: Pointer  # The last origin at which the pair is in the window, or 0.
    capacity: int


@inner_kernel
def append_pairs(
    plan: Plan, work: Workspace, band: Band, status: Any, strip: Pointer, lag: int, first: int,
    count: int, least: int, most: int,
) -> int:  # fmt: skip
    """Add the listed pairs with keys from ``least`` to under ``most``. Gives how many are left listed."""
    plain_loops()
    keys, pairs, left = at(work.keys, -64 * first), work.pairs, 0
    entry, cut, moved = status.used, status.cut, 64 * status.origin
    for p in range(count):
        pair = pairs[p]
        key = keys[pair & PLACE]
        if least <= key < most:
            strip[(pair & PLACE) >> 6] |= uint64(key < cut) << uint64(pair & 63)
            if entry < band.capacity:  # Past that the band has failed, and only its size matters.
                band.keys[entry], band.pairs[entry] = key, pair + moved
            entry += 1
        else:
            pairs[left] = pair
            left += 1
    for start in range(status.used, min(entry, band.capacity), 64):
        added = load(band.pairs, start, 64)
        ages = ((added & PLACE) >> 6) + max((added & 63) + (lag - plan.split), 0)
        store(band.lasts, start, to_int16(max(ages - (plan.rows - 1), 0)))
    status.size, status.used = status.size + count - left, entry
    return left


@inner_kernel
def drop_pairs(band: Band, status: Any) -> None:
    """Forget the pairs that have left the window, once all its lost bits have been taken off ``inside``."""
    plain_loops()
    origin, inside, cut, size = status.origin, status.inside, status.cut, 0
    for entry in range(0, status.used, 64):
        before = load(band.keys, entry, 64)
        after = before | unsigned(load(band.lasts, entry, 64) - (origin + 1) ^ -1) >> 1 & 2**14
        store(band.keys, entry, after)
        inside += popcount((before < cut) ^ (after < cut))  # It never held the band's pairs.
        size += popcount(after < FAR_KEY)
    status.inside, status.size = inside, size
    if status.used - size > min(size // 2, (band.capacity - size) // 4):
        used = 0
        for entry in range(status.used):
            key = band.keys[entry]
            band.keys[used], band.pairs[used], band.lasts[used] = key, band.pairs[entry], band.lasts[entry]
            used += key < FAR_KEY
        status.used = used


@inlined
def _list_entries(work: Workspace, band: Band, status: Any, inner: int, outer: int) -> tuple[int, int]:
    """``mark_keys`` for the band, as if it were a strip whose bits nobody wants."""
    return mark_keys(
        band.keys, 64, 0, status.used + 63 >> 6, inner, outer, retype(work.kept, uint64), work.pairs
    )


@inlined
def _select_in_band(
    plan: Plan, work: Workspace, scale: Scale, band: Band, status: Any, place: int
) -> tuple[float, int, int]:
    """The ``place``-th smallest distance in the band, and two keys around it.

    The distances of the entries between those keys are left in ``work``, in order.
    """
    rows, guess = status.used + 63 >> 6, key_of(plan, scale, status.threshold)
    key, width = estimate_key(band.keys, rows, 1, place, guess, guess // 100 + 2)
    while True:
        width += scale.error + scale.loss // 2 + 2
        inner, outer = max(key - width, 0), min(key + width, FAR_KEY)
        count, under = _list_entries(work, band, status, inner, outer)
        if under < place <= under + count:
            for p in range(count):
                work.pairs[p] = band.pairs[work.pairs[p] & PLACE] - 64 * status.origin
            exact_distances(plan, work, count)
            threshold = select(work, count, place - under - 1)
            low, high = keys_around(plan, scale, threshold, threshold)
            if inner <= low and high <= outer:
                return threshold, inner, outer
        width *= 3


@inner_kernel
def _move_cut(
    work: Workspace, strips: Strips, band: Band, status: Any, cut: int, inner: int, outer: int
) -> None:
    """Bring the band's bits to ``status.threshold``, whose key is just under ``cut``.

    A key from ``inner`` to under ``outer`` goes by its distance in ``work``. Where it lies on the wrong side
    of the cut it is moved across, which takes it no farther from its distance than keys may be.
    """
    plain_loops()
    words, pairs, old = at(strips.first, -status.origin), work.pairs, status.cut
    for close in (False, True):  # First the keys between the old cut and these, which all flip.
        bounds = (inner, outer) if close else (old, inner) if old < inner else (outer, old)
        count = _list_entries(work, band, status, bounds[0], bounds[1])[0] if bounds[0] < bounds[1] else 0
        if close:
            listed, count = count, 0
            for p in range(listed):
                entry, recurs = pairs[p] & PLACE, work.distances[p] <= status.threshold
                pairs[count], key = entry, band.keys[entry]
                band.keys[entry] = min(key, cut - 1) if recurs else max(key, cut)
                count += recurs != (key < old)
        # These reads and writes miss the cache. In short loops of their own, the processor overlaps them.
        for p in range(count):
            pairs[p] = band.pairs[pairs[p] & PLACE]
        for p in range(count):
            pair = pairs[p]
            words[(pair >> 32) * strips.stride + ((pair & PLACE) >> 6)] ^= uint64(1) << uint64(pair & 63)
    status.cut = cut


@inlined
def settle(
    plan: Plan, work: Workspace, scale: Scale, strips: Strips, band: Band, status: Any, place: int
) -> None:
    """Bring the threshold and the matrix to the band's ``place``-th smallest distance, or ``low`` under 1."""
    threshold, inner, outer, cut = status.low, 0, 0, 0
    if place > 0:
        threshold, inner, outer = _select_in_band(plan, work, scale, band, status, place)
        cut = key_of(plan, scale, threshold) + 1
    status.threshold = threshold
    _move_cut(work, strips, band, status, cut, inner, outer)


@inlined
def guess_band(
    plan: Plan, work: Workspace, status: Any, pairs: int, floor: float, ceiling: float, share: float,
    margins: tuple[float, float],
) -> None:  # fmt: skip
    """Set bounds around the quantile ``share`` of the distances in [floor, ceiling), from random pairs."""
    status.guesses += 1
    sample_distances(plan, work, status.guesses, pairs)
    size = 0
    for p in range(pairs):
        work.distances[size] = distance = work.distances[p]
        size += (floor <= distance) & (distance < ceiling)
    error = sqrt(size * share * (1 - share)) + 0.5
    first, last = int(size * share - margins[0] * error), int(size * share + margins[1] * error)
    status.low = select(work, size, first) if first > 0 else floor
    status.high = select(work, size, last) if last < size else ceiling
    status.threshold = status.low + (status.high - status.low) * margins[0] / (margins[0] + margins[1])
