"""What the kernels are given: the arguments of an analysis, and memory to work in.

States are numbered by age, 0 the newest, and one series needs only the pairs of a state with an older one: a
triangle. For cross recurrence, the states of ``y`` are numbered after those of ``x``. The matrix is then the
corner of that triangle where the pairs have a state of each, and the same kernels go over only that corner.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamrec.measures.jit import inner_kernel
from streamrec.measures.rqa.linking import inlined
from streamrec.measures.rqa.pointers import Pointer, address, aligned, at, retype

BINS = 1024


class Plan(NamedTuple):
    """What to compute for one window. Python passes it as a plain tuple, which numba takes much faster.

    Attributes:
        samples: Of each variable.
        euclidean: Whether that is the norm. If ``manhattan`` is not either, it is the maximum norm.
        rank: The threshold is the ``rank``-th smallest distance between two states. At 0 it is ``threshold``.
        split: How many of the ``states`` are those of ``x``, in cross recurrence. Otherwise 0.
        rows: Of the matrix.
        pairs: In the triangle, or in its corner.
        orders: How many sets of measures to write. A second is of the transpose of a square cross matrix.
    """

    samples: int
    variables: int
    states: int
    dim: int
    delay: int
    euclidean: bool
    rank: int
    threshold: float
    lmin: int
    vmin: int
    theiler: int
    manhattan: bool
    split: int
    rows: int
    pairs: int
    orders: int


@inner_kernel
def rows_at(plan: Plan, lag: int) -> tuple[int, int]:
    """The range of the rows that have a pair on the 64 diagonals from ``lag`` on."""
    return max(plan.split - lag - 63, 0), min(plan.states - lag, plan.rows)


@inner_kernel
def gap_of(plan: Plan) -> int:
    """How many samples later than its number an older state begins: no state spans both series."""
    return plan.samples - plan.states - (plan.dim - 1) * plan.delay


class Workspace(NamedTuple):
    """The memory of one thread.

    Attributes:
        series: One variable after another, each newest first.
        rounded: The same, scaled to whole numbers.
        keys: Rows of 64.
        pairs: See ``distances``.
        distances: Those of ``pairs``.
        kept: As many distances again.
        counts: ``BINS`` whole numbers.
    """

    series: Pointer
    rounded: Pointer
    keys: Pointer
    pairs: Pointer
    distances: Pointer
    kept: Pointer
    counts: Pointer


def allocate(
    plan: Plan, rows: int, pairs: int, columns: NDArray[np.float64] | None = None
) -> NDArray[np.int64]:
    """Memory for a ``Workspace`` with so many rows of keys and pairs. It begins with its own index.

    ``columns``, samples by variables, becomes its series.
    """
    values = plan.samples * plan.variables + 64  # A row of keys reads past the end.
    key_rows = rows + (plan.dim - 1) * min(plan.delay, rows) + 3
    words = [8, values, values // 2 + 1, 16 * key_rows, pairs + 1, pairs, pairs, BINS]
    ends = list(accumulate(size + 7 & -8 for size in words))
    memory = aligned(ends[-1], np.int64)
    memory[:8] = ends
    memory[8 + values - 64 : 8 + values] = 0
    if columns is not None:
        memory[8 : 8 + columns.size].view(np.float64).reshape(columns.T.shape)[:] = columns[::-1].T
    return memory


@inlined
def workspace(memory: NDArray[np.int64]) -> Workspace:
    """The parts of what ``allocate`` gave."""
    start = address(memory)
    return Workspace(
        retype(at(start, start[0]), np.float64),
        retype(at(start, start[1]), np.int32),
        retype(at(start, start[2]), np.uint16),
        at(start, start[3]),
        retype(at(start, start[4]), np.float64),
        retype(at(start, start[5]), np.float64),
        at(start, start[6]),
    )
