"""The measures of the points that two matrices in the layout of ``lines`` have in common."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.measures.rqa.engine import MEASURES, Engine, Options
from streamrec.measures.rqa.histograms import count_lines, measures_of
from streamrec.measures.rqa.lines import COUNTS, MARGIN, clear_margins, quantify, strip_at, strips_in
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
    strips = strips_in(address(both), plan.states, plan.states + 63 >> 6)
    for c in range(strips.kept):
        start, size = MARGIN + c * strips.stride, plan.states - 64 * c
        for k in range(start, start + size):
            address(both)[k] = address(x)[k] & address(y)[k]
        clear_margins(strip_at(strips, c), 0, size)
    quantify(plan, strips, threshold, address(counts), address(out), 1)


class JointCounter:
    """Counts the joint matrices of a channel of ``x`` and one of ``y``, engines with equally many states."""

    def __init__(self, options: Options, x: Engine, y: Engine) -> None:
        self._x, self._y, self._options, self._fields = x, y, options, tuple(x.plan)
        self._memory = aligned(len(x.words(0)), np.uint64), np.empty(COUNTS, np.int64)

    def measures(self, of_x: int = 0, of_y: int = 0) -> Floats:
        """The values of two channels that have a matrix now. The threshold is that of the first."""
        out, words = np.empty(len(MEASURES)), (self._x.words(of_x), self._y.words(of_y))
        _quantify_both(self._fields, *words, *self._memory, self._x.measures()[-1, of_x], out)
        if self._options.extended:
            return measures_of(count_lines(self._x.plan, self._memory[:1]), self._options, out[-1])
        return out
