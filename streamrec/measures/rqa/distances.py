"""The exact distance between two states.

States are numbered by age, 0 the newest. The pair of states ``i`` and ``i + 64c + b`` is the number
``c << 32 | 64i + b``: a strip of 64 diagonals, and the place of the pair's key or bit in that strip.
"""

from math import inf, sqrt

from streamrec.measures.jit import inner_kernel
from streamrec.measures.rqa.linking import inlined
from streamrec.measures.rqa.plan import Plan, Workspace, gap_of
from streamrec.measures.rqa.pointers import Pointer, at, bits_of, from_bits
from streamrec.measures.vectors import plain_loops

LARGEST = 1e300  # Beyond it a distance could overflow.
FARTHEST = 1e305  # No two states are farther apart.
PLACE = 2**32 - 1  # The bits of a pair that hold its place in its strip.

_SIGNLESS = 2**63 - 1


@inner_kernel
def bounds_of(plan: Plan, series: Pointer) -> tuple[float, float]:
    """The middle of the samples' range, and half its width: infinite if any is NaN or beyond ``LARGEST``."""
    least, most = _SIGNLESS, -_SIGNLESS
    for t in range(plan.samples * plan.variables):
        bits = bits_of(series[t])
        ordered = bits ^ bits >> 63 & _SIGNLESS  # Sorts as the value does, with NaN at the ends.
        least, most = min(least, ordered), max(most, ordered)
    low, high = from_bits(least ^ least >> 63 & _SIGNLESS), from_bits(most ^ most >> 63 & _SIGNLESS)
    middle = (low + high) / 2
    return middle, max(high - middle, middle - low) if low >= -LARGEST and high <= LARGEST else inf


@inner_kernel
def farthest(plan: Plan, spread: float) -> float:
    """A distance beyond that of any two states."""
    terms = plan.dim * plan.variables
    return 2.02 * spread * (sqrt(terms) if plan.euclidean else terms if plan.manhattan else 1) + 1e-323


@inlined
def older_of(pair: int) -> int:
    """The older state of a pair."""
    return ((pair & PLACE) >> 6) + (pair >> 32 << 6) + (pair & 63)


@inner_kernel
def exact_distances(plan: Plan, work: Workspace, count: int) -> None:
    """The float64 distances of the first ``count`` pairs: the one definition of distance."""
    plain_loops()
    series, pairs, distances = work.series, work.pairs, work.distances
    # Oldest coordinate first, and at each delay every variable in turn.
    span, last = (plan.dim - 1) * plan.delay, (plan.variables - 1) * plan.samples
    others = at(series, gap_of(plan))
    for p in range(count):
        newer, older = at(series, (pairs[p] & PLACE) >> 6), at(others, older_of(pairs[p]))
        total, most, t = 0.0, 0.0, span
        if not plan.euclidean:
            while t >= 0:
                step = abs(newer[t] - older[t])
                total, most = total + step, max(most, step)
                t += plan.samples if t < last else -last - plan.delay
            distances[p] = total if plan.manhattan else most
            continue
        while t >= 0:
            step = newer[t] - older[t]
            total += step * step
            t += plan.samples if t < last else -last - plan.delay
        if 1e-250 < total < inf:
            distances[p] = sqrt(total)
            continue
        # Squares that left float64's range are taken again, scaled by a power of two, which is exact.
        total, t, scale = 0.0, span, 2.0**-600 if total > 1 else 2.0**600
        while t >= 0:
            step = (newer[t] - older[t]) * scale
            total += step * step
            t += plan.samples if t < last else -last - plan.delay
        distances[p] = sqrt(total) / scale
