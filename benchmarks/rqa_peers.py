"""Other RQA packages, each asked for one window at the microelectrode paper's settings."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

DIM, DELAY, RATE, LMIN = 6, 10, 0.05, 4


@dataclass(frozen=True)
class Peer:
    """One package.

    Attributes:
        name: As it is installed.
        asked: What it is asked to compute.
        measure: From a window and streamrec's threshold for it, the measures by streamrec's names.
        theiler: Where a measure's Theiler window is not 1, what it is.
    """

    name: str
    asked: str
    measure: Callable[[NDArray[np.float64], float], dict[str, float]]
    theiler: dict[str, int] = field(default_factory=dict)


def _pyunicorn(x: NDArray[np.float64], threshold: float) -> dict[str, float]:
    from pyunicorn.timeseries import RecurrencePlot

    plot = RecurrencePlot(x, dim=DIM, tau=DELAY, metric="euclidean", recurrence_rate=RATE, silence_level=2)
    return {
        "rr": plot.recurrence_rate(),
        "det": plot.determinism(LMIN),
        "l_mean": plot.average_diaglength(LMIN),
        "l_max": plot.max_diaglength(),
        "lam": plot.laminarity(LMIN),
        "tt": plot.trapping_time(LMIN),
        "w_mean": plot.mean_recurrence_time(),
    }


def _accrqa(x: NDArray[np.float64], threshold: float) -> dict[str, float]:
    import accrqa

    arguments = x, DELAY, DIM, LMIN, threshold, accrqa.accrqaDistance("euclidean")
    options = {"calculate_ENTR": False, "comp_platform": accrqa.accrqaCompPlatform("cpu"), "tidy_data": False}
    det, l_mean, l_max, _, rr = accrqa.DET(*arguments, **options).ravel()
    lam, tt, *_ = accrqa.LAM(*arguments, **options).ravel()
    return {"rr": rr, "det": det, "l_mean": l_mean, "l_max": l_max, "lam": lam, "tt": tt}


def _pyrqa(x: NDArray[np.float64], threshold: float) -> dict[str, float]:
    from pyrqa.computation import RQAComputation
    from pyrqa.neighbourhood import FixedRadius
    from pyrqa.settings import Settings
    from pyrqa.time_series import TimeSeries

    series = TimeSeries(x, embedding_dimension=DIM, time_delay=DELAY)
    result = RQAComputation.create(
        Settings(series, neighbourhood=FixedRadius(threshold)), verbose=False
    ).run()
    result.min_diagonal_line_length = result.min_vertical_line_length = LMIN
    result.min_white_vertical_line_length = 1
    return {
        "rr": result.recurrence_rate,
        "det": result.determinism,
        "l_mean": result.average_diagonal_line,
        "l_max": result.longest_diagonal_line,
        "lam": result.laminarity,
        "tt": result.trapping_time,
        "w_mean": result.average_white_vertical_line,
    }


PEERS = (
    Peer("pyunicorn", "epsilon for the rate; RR, DET, L, Lmax, LAM, TT, W_mean", _pyunicorn),
    Peer(
        "AccRQA",
        "given epsilon, on the CPU: RR, DET, L, Lmax, LAM, TT. Its DET and L count the main diagonal",
        _accrqa,
        theiler={"det": 0, "l_mean": 0},
    ),
    Peer(
        "PyRQA",
        "given epsilon, on the default OpenCL device: RR, DET, L, Lmax, LAM, TT, W_mean. "
        "Time includes the OpenCL set-up that it does for each series",
        _pyrqa,
    ),
)
