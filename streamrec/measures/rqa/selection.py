"""Choosing the threshold of a fixed rate: the distance of a given rank.

Random pairs suggest where it lies, counting keys narrows that down, and exact distances decide. The
random pairs affect the time, and never the result.
"""

from math import sqrt

from numpy import int64, uint64

from streamrec.measures.jit import inner_kernel
from streamrec.measures.rqa.distances import exact_distances
from streamrec.measures.rqa.keys import FAR_KEY
from streamrec.measures.rqa.plan import BINS, Plan, Workspace
from streamrec.measures.rqa.pointers import Pointer, bits_of, from_bits
from streamrec.measures.vectors import count_under, load, plain_loops, total, zeros


def sample_size(pairs: int) -> int:
    """How many random pairs to measure. Fewer would leave a wider band, which costs more than it saves."""
    return int(pairs ** (2 / 3) / 2) + 16


@inner_kernel
def sample_distances(plan: Plan, work: Workspace, seed: int, count: int) -> None:
    """Write the distances of ``count`` random pairs to ``work``."""
    plain_loops()
    random, others = uint64(seed), plan.states - max(plan.split, 1)
    for p in range(count):
        random = random * uint64(6364136223846793005) + uint64(1442695040888963407)  # Knuth's generator.
        i = int64(random >> uint64(40)) * plan.rows >> 24
        j = int64(random >> uint64(16) & uint64(0xFFFFFF)) * others >> 24
        j += plan.split if plan.split else j >= i
        lag = abs(j - i)
        work.pairs[p] = lag >> 6 << 32 | 64 * min(i, j) + (lag & 63)
    exact_distances(plan, work, count)


@inner_kernel
def select(work: Workspace, size: int, rank: int) -> float:
    """``sorted(work.distances[:size])[rank]``. Each round keeps the bin of a histogram that holds it."""
    plain_loops()
    distances, kept, counts = work.distances, work.kept, work.counts
    while True:
        least, most = 2**63 - 1, 0
        for p in range(size):
            least, most = min(least, bits_of(distances[p])), max(most, bits_of(distances[p]))
        if least == most:
            return from_bits(least)  # type: ignore[no-any-return]
        bins, drop = min(size + 8, BINS - 1), 0
        while most - least >> drop > bins:
            drop += 1
        for b in range(bins + 1):
            counts[b] = 0
        for p in range(size):
            counts[bits_of(distances[p]) - least >> drop] += 1
        chosen = found = 0
        while rank >= counts[chosen]:
            rank -= counts[chosen]
            chosen += 1
        for p in range(size):
            kept[found] = distance = distances[p]
            found += bits_of(distance) - least >> drop == chosen
        distances, size = kept, found


@inner_kernel
def estimate_key(keys: Pointer, rows: int, step: int, rank: int, guess: int, doubt: int) -> tuple[int, int]:
    """About which key has ``rank`` among those of every ``step``-th row, and by how much that may be off.

    The search starts at ``doubt`` either side of ``guess``, and goes no higher than ``FAR_KEY``.
    """
    plain_loops()
    low, high, a, b, tries = 0, FAR_KEY, guess - doubt, guess + doubt, 0
    one = min(step, 1)  # Given a constant, LLVM takes three instructions to count instead of two.
    while high - low > 4:
        a = min(max(a, low + 1), high - 2)
        b = min(max(b, a + 1), high - 1)
        under_a = under_b = 0
        for start in range(0, rows, step << 14):  # A lane cannot count much further.
            lanes_a = lanes_b = zeros(load(keys, 0, 64))
            for row in range(start, min(start + (step << 14), rows), step):
                lanes = load(keys, 64 * row, 64)
                lanes_a = count_under(lanes_a, lanes, a, one)
                lanes_b = count_under(lanes_b, lanes, b, one)
            under_a += total(lanes_a)
            under_b += total(lanes_b)
        between, tries = under_b - under_a, tries + 1
        low = b if under_b < rank else a if under_a < rank else low
        high = a if under_a >= rank else b if under_b >= rank else high
        if between and tries < 4:
            # Counts are nearly linear in the key, with the scatter of random events.
            apart, off = (b - a) / between, abs(rank - under_a) * abs(rank - under_b)
            key = a + int((rank - under_a) * apart)
            width = int((2 * sqrt(off / between) + 0.3 * off / rank) * apart) + 1
            if low <= key <= high:
                if under_a - between // 4 < rank <= under_b + between // 4:
                    return key, width
                a, b = key - 2 * width, key + 2 * width
                continue
        a, b = (2 * low + high) // 3, (low + 2 * high) // 3
    return low + 2, 2
