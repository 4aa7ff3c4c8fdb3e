"""What a recurrence analysis returns."""

from dataclasses import dataclass
from math import isnan

import numpy as np
from numpy.typing import NDArray

from streamrec.measures.rqa.engine import MEASURES
from streamrec.reading import Floats


@dataclass(frozen=True, slots=True)
class RQAResult:
    """The measures of one recurrence matrix. Lengths are in samples; a measure of no lines is 0.

    Attributes:
        rr: Recurrence rate: the share of all entries that are recurrent.
        det: Determinism: of the points outside the Theiler window, the share in diagonal lines of at
            least ``lmin``.
        l_mean: The mean length of those lines.
        l_max: The length of the longest diagonal line outside the Theiler window.
        lam: Laminarity: of all points, the share in vertical lines of at least ``vmin``.
        tt: Trapping time: the mean length of those lines.
        w_mean: Mean recurrence time: the mean length of white vertical lines.
        threshold: Epsilon, in the unit of the samples. With ``neighbours``, the median of the states' own.
    """

    rr: float
    det: float
    l_mean: float
    l_max: float
    lam: float
    tt: float
    w_mean: float
    threshold: float


@dataclass(frozen=True, slots=True)
class ExtendedRQAResult(RQAResult):
    """An ``RQAResult`` with the further measures that ``extended=True`` asks for.

    Attributes:
        div: Divergence: ``1 / l_max``, and infinite where there is no line.
        v_max: The length of the longest vertical line.
        w_max: The length of the longest white vertical line.
        ratio: ``det / rr``.
        trend: The least-squares slope, per sample, of the diagonals' recurrence rate over ``abs(i - j)``,
            from the Theiler window (at least 1) to under nine tenths of the states. Drift makes it negative.
        l_entropy: As in ``LineHistograms``, like ``v_entropy`` and ``w_entropy``.
    """

    div: float
    v_max: float
    w_max: float
    ratio: float
    trend: float
    l_entropy: float
    v_entropy: float
    w_entropy: float


@dataclass(frozen=True, eq=False)
class LineHistograms:
    """How many lines of each length a recurrence matrix holds: ``diagonal[5]`` have length 5.

    Attributes:
        diagonal: On both sides of the main diagonal, outside the Theiler window.
        vertical: In the whole matrix.
        white: Vertical runs of entries that are not recurrent.
        l_entropy: Shannon entropy, in nats, of the lengths of diagonal lines of at least ``lmin``.
        v_entropy: The same for vertical lines of at least ``vmin``.
        w_entropy: The same for all white lines.
    """

    diagonal: NDArray[np.int64]
    vertical: NDArray[np.int64]
    white: NDArray[np.int64]
    l_entropy: float
    v_entropy: float
    w_entropy: float


def result_of(values: Floats) -> RQAResult:
    """The values of ``Options.measures`` as a result."""
    numbers, extended = values.tolist(), len(values) > len(MEASURES)
    if not isnan(numbers[0]):
        for longest in (3, 9, 10) if extended else (3,):  # l_max, v_max and w_max.
            numbers[longest] = int(numbers[longest])
    return ExtendedRQAResult(*numbers) if extended else RQAResult(*numbers)
