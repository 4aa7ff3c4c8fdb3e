"""Cross and joint RQA, the further measures and the further thresholds, beside pyunicorn and AccRQA.

Times are CPU time, the best of several runs taken in turns. Both packages get the same series and are asked
for the same values, which are compared.
"""

import argparse
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from math import inf
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measuring import Figure, cpu_seconds, print_figures, print_table, quantity
from benchmarks.rqa import HOP, TOLERANCE_PERCENT, WINDOW, Series, ar1, best_seconds
from benchmarks.rqa_peers import DELAY, DIM, LMIN, RATE
from streamrec import SlidingCrossRQA, SlidingJointRQA, cross_recurrence_matrix, cross_rqa, joint_rqa, rqa
from streamrec.detection.live_measures import build_measure, settings_of

EMBEDDING = {"dim": DIM, "delay": DELAY}
SETTINGS = EMBEDDING | {"lmin": LMIN, "vmin": LMIN}

# pyunicorn's methods and their arguments, by streamrec's names.
VERTICAL = {
    "rr": ("recurrence_rate",),
    "lam": ("laminarity", LMIN),
    "tt": ("trapping_time", LMIN),
    "w_mean": ("mean_recurrence_time",),
}
USUAL = VERTICAL | {
    "det": ("determinism", LMIN),
    "l_mean": ("average_diaglength", LMIN),
    "l_max": ("max_diaglength",),
}
EXTENDED = USUAL | {
    "v_max": ("max_vertlength",),
    "w_max": ("max_white_vertlength",),
    "l_entropy": ("diag_entropy", LMIN),
    "v_entropy": ("vert_entropy", LMIN),
    "w_entropy": ("white_vert_entropy",),
}


class Job(NamedTuple):
    """``theirs`` gives values by the names of the fields of what ``ours`` gives."""

    name: str
    peer: str
    ours: Callable[[], Any]
    theirs: Callable[[], dict[str, float]]


def pyunicorn_jobs(x: Series, y: Series) -> Iterator[Job]:
    from pyunicorn.timeseries import CrossRecurrencePlot, JointRecurrencePlot, RecurrencePlot

    common = {"dim": DIM, "tau": DELAY, "metric": "euclidean", "silence_level": 2}
    states, rate = len(x) - (DIM - 1) * DELAY, {"recurrence_rate": RATE}
    neighbours = round(RATE * states)

    def values(make: Callable[[], Any], methods: dict[str, Any]) -> dict[str, float]:
        plot = make()
        return {name: getattr(plot, method)(*arguments) for name, (method, *arguments) in methods.items()}

    for name, ours, theirs, methods in (
        ("`extended=True`", {"extended": True}, rate, EXTENDED),
        ("the Manhattan norm", {"norm": "manhattan"}, rate | {"metric": "manhattan"}, USUAL),
        ("`threshold_std`", {"threshold_std": 1.5}, {"threshold_std": 1.5}, USUAL),
        # It counts the diagonal lines of one triangle twice, although this matrix is not symmetric.
        (
            "`neighbours`",
            {"neighbours": neighbours},
            {"local_recurrence_rate": (neighbours + 0.5) / states},
            VERTICAL,
        ),
    ):
        make = partial(RecurrencePlot, x, **common | theirs)
        yield Job(
            f"`rqa`, {name}", "pyunicorn", partial(rqa, x, **SETTINGS, **ours), partial(values, make, methods)
        )

    pairs = {name: (value, value) for name, value in (common | rate).items()} | {"silence_level": 2}
    make = partial(JointRecurrencePlot, x, y, **pairs)
    yield Job("`joint_rqa`", "pyunicorn", partial(joint_rqa, x, y, **SETTINGS), partial(values, make, USUAL))

    cross = partial(
        values, partial(CrossRecurrencePlot, x, y, **common, **rate), {"rr": ("recurrence_rate",)}
    )
    yield Job(
        "`cross_rqa` (the peer counts no lines)", "pyunicorn", partial(cross_rqa, x, y, **SETTINGS), cross
    )
    matrix = partial(cross_recurrence_matrix, x, y, **EMBEDDING)
    yield Job(
        "`cross_recurrence_matrix`",
        "pyunicorn",
        lambda: SimpleNamespace(rr=np.count_nonzero(matrix()) / states**2),
        cross,
    )


def accrqa_jobs(x: Series, y: Series) -> Iterator[Job]:
    import accrqa

    def theirs() -> dict[str, float]:
        lam, tt, v_max, _, rr = accrqa.LAM(
            x, DELAY, DIM, LMIN, 4.0, accrqa.accrqaDistance("euclidean"), calculate_ENTR=False,
            comp_platform=accrqa.accrqaCompPlatform("cpu"), tidy_data=False,
        ).ravel()  # fmt: skip
        return {"rr": rr, "lam": lam, "tt": tt, "v_max": v_max}

    ours = partial(rqa, x, **SETTINGS, threshold=4, extended=True)
    yield Job("`rqa`, `extended=True`, given epsilon (the peer: vertical lines)", "AccRQA", ours, theirs)


def compare(job: Job, repeats: int) -> tuple[list[str], bool]:
    """A row of the table, and whether the values agree."""
    result, expected = job.ours(), job.theirs()
    percent = 100 * max(abs(value / getattr(result, name) - 1) for name, value in expected.items())
    ours = theirs = inf
    for _ in range(repeats):
        ours = min(ours, best_seconds(job.ours, 3))
        theirs = min(theirs, cpu_seconds(job.theirs, repeats=1, warm_up=False))
    times = [quantity(seconds * 1e3, "ms") for seconds in (ours, theirs)]
    row = [job.name, job.peer, *times, quantity(theirs / ours, "times"), quantity(percent, "%")]
    return row, percent <= TOLERANCE_PERCENT


def without_peers(long_states: int, windows: int = 40, channels: int = 19) -> Iterator[Figure]:
    def slide(kind: Any, x: Series) -> None:
        kind(window=WINDOW, hop=HOP, **SETTINGS).update(*x.T)

    for kind in (SlidingJointRQA, SlidingCrossRQA):
        seconds = best_seconds(partial(slide, kind, ar1(WINDOW + (windows - 1) * HOP, 2)), 2) / windows
        yield Figure(f"`{kind.__name__}`, a window", quantity(seconds * 1e3, "ms"))
    for function in (joint_rqa, cross_rqa):
        work = partial(function, *ar1(long_states + (DIM - 1) * DELAY, 2).T, **SETTINGS)
        seconds = cpu_seconds(work, repeats=1, warm_up=False)
        yield Figure(f"`{function.__name__}`, {long_states:,} states", quantity(seconds, "s"))
    for kind in ("joint_rqa", "cross_rqa"):
        measure = build_measure(settings_of({"kind": kind}), 128, channels, 2)
        step = partial(measure.update, ar1(256, channels), np.ones(channels, bool))
        yield Figure(
            f"live `{kind}`, a step of {channels} channels, 2 s at 128 Hz",
            quantity(best_seconds(step, 3) * 1e3, "ms"),
        )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rqa_toolbox", description=__doc__)
    parser.add_argument("--repeats", type=int, default=2, help="of each peer's job")
    parser.add_argument("--long-states", type=int, default=50_000, help="of the long series")
    options = parser.parse_args(arguments)
    if options.repeats < 1 or options.long_states < 2:
        parser.error("give at least 1 repeat and 2 states")
    # Idle OpenMP threads spin, which would count against AccRQA's CPU time.
    os.environ.setdefault("OMP_NUM_THREADS", "1")

    print(f"## The RQA toolbox: {WINDOW:,} samples, dim {DIM}, delay {DELAY}, rate {RATE}, AR(1) noise\n")
    compared = []
    for module, jobs in (("pyunicorn", pyunicorn_jobs), ("accrqa", accrqa_jobs)):
        if find_spec(module):
            compared += [compare(job, options.repeats) for job in jobs(*ar1(WINDOW, 2).T.copy())]
        else:
            print(f'{module} is not run: install it with `pip install ".[peers]"`.\n')
    header = ("job", "peer", "streamrec", "the peer", "faster", "largest difference")
    print_table(header, [row for row, _ in compared])
    print_figures("The RQA toolbox: sliding, long and live", without_peers(options.long_states))
    if not all(agrees for _, agrees in compared):
        sys.exit("The results disagree.")


if __name__ == "__main__":
    main()
