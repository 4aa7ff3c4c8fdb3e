"""The measures of the points that two matrices in the layout of ``lines`` have in common."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.measures.rqa.engine import MEASURES, Engine
from streamrec.measures.rqa.lines import COUNTS, quantify, strips_in
from streamrec.measures.rqa.linking import linked_kernel
from streamrec.measures.rqa.plan import Plan
from streamrec.measures.rqa.pointers import address, aligned
from streamrec.reading import Floats

Words = NDArray[np.uint64]


@linked_kernel
def _quantify_both(
    fields: tuple[Any, ...], x: Words, y: Words, both: Words, counts: NDArray[np.int64], threshold: float,
    out: Floats,
) -> None:  # fmt: skip
    plan = Plan(*fields)
    for k in range(both.shape[0]):
        address(both)[k] = address(x)[k] & address(y)[k]
    strips = strips_in(address(both), plan.states, plan.states + 63 >> 6)
    quantify(plan, strips, threshold, address(counts), address(out), 1)


class JointCounter:
    """Counts the joint matrices of a channel of ``x`` and one of ``y``, engines with equally many states."""

    def __init__(self, x: Engine, y: Engine) -> None:
        self._x, self._y, self._fields = x, y, tuple(x.plan)
        self._memory = aligned(len(x.words(0)), np.uint64), np.empty(COUNTS, np.int64)

    def measures(self, of_x: int = 0, of_y: int = 0) -> Floats:
        """``MEASURES`` of two channels that have a matrix now. The threshold is that of the first."""
        out, words = np.empty(len(MEASURES)), (self._x.words(of_x), self._y.words(of_y))
        _quantify_both(self._fields, *words, *self._memory, self._x.measures()[-1, of_x], out)
        return out
