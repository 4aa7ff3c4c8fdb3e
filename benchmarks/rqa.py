"""RQA at the microelectrode paper's settings, beside pyunicorn, AccRQA and PyRQA.

Times are CPU time per window. A peer computes every window anew, so it is timed on a few of the same
windows, and its results for those are compared with streamrec's.
"""

import argparse
import os
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from statistics import median

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from benchmarks.measuring import Figure, at_least, at_most, cpu_seconds, print_figures, print_table, quantity
from benchmarks.rqa_peers import DELAY, DIM, LMIN, PEERS, RATE, Peer
from streamrec import SlidingRQA, rqa
from streamrec.detection.live_measures.recurrence import Recurrence, RecurrenceSettings

FS, WINDOW, HOP = 2500, 4096, 102
GROWTH_S = 7
SETTINGS = {"dim": DIM, "delay": DELAY, "recurrence_rate": RATE, "lmin": LMIN, "vmin": LMIN}

STEADY, GROWING, SINGLE = (
    "`SlidingRQA`, steady",
    "`SlidingRQA`, amplitude growing tenfold",
    "`rqa`, one window",
)
TARGETS = {
    (STEADY, "pyunicorn"): 150,
    (STEADY, "AccRQA"): 25,
    (GROWING, "pyunicorn"): 50,
    (SINGLE, "pyunicorn"): 15,
    (SINGLE, "AccRQA"): 1,
}
TOLERANCE_PERCENT = 0.2

Series = NDArray[np.float64]


@dataclass(frozen=True)
class PeerRun:
    """A peer's median time for a window, and the largest relative difference of any measure."""

    seconds: float
    difference: float


def ar1(*shape: int) -> Series:
    return lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=shape), axis=0)


def windows_of(x: Series) -> Series:
    return np.lib.stride_tricks.sliding_window_view(x, WINDOW)[::HOP]


def slide(x: Series) -> list[object]:
    """Every window's result, with the samples given a hop at a time. The first window's cost is included."""
    sliding = SlidingRQA(window=WINDOW, hop=HOP, **SETTINGS)
    return [result for start in range(0, len(x), HOP) for result in sliding.update(x[start : start + HOP])]


def one_by_one(x: Series) -> list[object]:
    return [rqa(window, **SETTINGS) for window in windows_of(x)]


def run_peer(peer: Peer, x: Series, count: int) -> PeerRun:
    windows, times, differences = windows_of(x), [], []
    for window in windows[np.linspace(0, len(windows) - 1, count + 2).astype(int)[1:-1]]:
        ours = {theiler: rqa(window, **SETTINGS, theiler=theiler) for theiler in (0, 1)}
        start = time.process_time()
        theirs = peer.measure(window, ours[1].threshold)
        times.append(time.process_time() - start)
        for name, value in theirs.items():
            differences.append(abs(float(value) / getattr(ours[peer.theiler.get(name, 1)], name) - 1))
    return PeerRun(median(times), float(np.max(differences)))


def working_peers(names: Sequence[str]) -> list[Peer]:
    """Try each peer once, which also takes its imports and compilation out of the timings."""
    working, rows = [], []
    for peer in (peer for peer in PEERS if peer.name in names):
        try:
            peer.measure(ar1(500), 4.0)
        except ImportError:
            rows.append((peer.name, 'not run: install it with `pip install ".[peers]"`'))
        except Exception as error:  # PyRQA and OpenCL raise many kinds where there is no device.
            rows.append((peer.name, f"not run: {type(error).__name__}: {' '.join(str(error).split())}"))
        else:
            working.append(peer)
            rows.append((f"{peer.name} {version(peer.name)}", peer.asked))
    ours = ("streamrec", "epsilon for the rate; RR, DET, L, Lmax, LAM, TT, W_mean")
    print_table(("package", "what it computes for each window"), [ours, *rows])
    return working


def small_windows(window: int, *, channels: int = 19, steps: int = 200) -> Figure:
    """The live measure at the size that scalp EEG needs, Python's share included."""
    hop, usable = window // 2, np.ones(channels, bool)
    settings = RecurrenceSettings(kind="rqa", window_s=2, lmin=LMIN, vmin=LMIN)
    feature = Recurrence(settings, window / 2, channels, 1.0)
    blocks = np.ascontiguousarray(ar1(steps * hop, channels)).reshape(steps, hop, channels)
    seconds = cpu_seconds(lambda: [feature.update(block, usable) for block in blocks]) / steps / channels
    return Figure(
        f"live measure, window {window}, hop {hop}, dim 3, {channels} channels", quantity(seconds * 1e6, "µs")
    )


def main(arguments: Sequence[str] | None = None) -> None:
    names = [peer.name for peer in PEERS]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rqa", description=__doc__)
    parser.add_argument("--windows", type=int, default=500, help="of the steady signal")
    parser.add_argument("--peer-windows", type=int, default=3, help="of each signal, for each peer")
    parser.add_argument("--peers", nargs="*", choices=names, default=names)
    options = parser.parse_args(arguments)
    if min(options.windows, options.peer_windows) < 1:
        parser.error("give at least 1 window")
    # Idle OpenMP threads spin, which would count against AccRQA's CPU time.
    os.environ.setdefault("OMP_NUM_THREADS", "1")

    print(f"## RQA: window {WINDOW:,}, hop {HOP}, dim {DIM}, delay {DELAY}, rate {RATE}, AR(1) noise\n")
    peers = working_peers(options.peers)
    steady = ar1(WINDOW + (options.windows - 1) * HOP)
    growing = ar1(WINDOW + GROWTH_S * FS) * np.r_[np.ones(WINDOW), np.geomspace(1, 10, GROWTH_S * FS)]
    runs = {
        job: {peer.name: run_peer(peer, x, options.peer_windows) for peer in peers}
        for job, x in ((STEADY, steady), (GROWING, growing))
    }
    runs[SINGLE] = runs[STEADY]

    times, ratios = [], []
    for job, work, x in (
        (STEADY, slide, steady),
        (GROWING, slide, growing),
        (SINGLE, one_by_one, steady[: WINDOW + 49 * HOP]),
    ):
        seconds = cpu_seconds(partial(work, x)) / len(windows_of(x))
        row = [seconds, *(run.seconds for run in runs[job].values())]
        times.append([job, *(quantity(value * 1e3, "ms") for value in row)])
        for name, run in runs[job].items():
            label, ratio, target = f"{job}, against {name}", run.seconds / seconds, TARGETS.get((job, name))
            ratios.append(
                at_least(label, ratio, target, "times") if target else Figure(label, quantity(ratio, "times"))
            )
    print_table(("CPU time per window", "streamrec", *runs[STEADY]), times)

    unequal = sum(a != b for x in (steady, growing) for a, b in zip(slide(x), one_by_one(x), strict=True))
    checks = [at_most("windows where `SlidingRQA` and `rqa` differ at all", unequal, 0)]
    for peer in peers:
        percent = 100 * float(np.max([run[peer.name].difference for run in runs.values()]))
        checks.append(at_most(f"largest difference from {peer.name}", percent, TOLERANCE_PERCENT, "%"))
    print_figures("RQA: speed and agreement", [*ratios, *checks, small_windows(128), small_windows(256)])
    if not all(check.met for check in checks):
        sys.exit("The results disagree.")


if __name__ == "__main__":
    main()
