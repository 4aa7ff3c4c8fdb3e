"""Recurrence structure and the linear measures: what they cost, on an array and live."""

import argparse
import time
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.stats import entropy

from benchmarks.measuring import Figure, cpu_seconds, hardware, print_figures, quantity
from streamrec.detection.live_measures import measure_class
from streamrec.measures.structure.segmentation import segment
from streamrec.measures.structure.symbols import recurrence_structure
from streamrec.reading import Floats

FS, WINDOW_S, CHANNELS = 128, 30, 19
FAST_FS, FAST_WINDOW, FAST_HOP, FAST_CHANNELS = 24_414.1, 40_000, 1000, 8


def grid_search(states: Floats) -> float:
    """The best entropy utility among 100 thresholds, each with a recurrence matrix of its own."""
    distances, utilities = cdist(states, states), []
    for threshold in np.quantile(distances, np.linspace(0, 1, 100)):
        sizes = np.bincount(connected_components(distances <= threshold, directed=False)[1])
        counts = [count for count in (*sizes[sizes > 1], np.sum(sizes == 1)) if count]
        utilities.append(entropy(counts) / len(counts))
    return max(utilities)


def on_arrays(rng: np.random.Generator, repeats: int) -> Iterator[Figure]:
    """One window under each embedding, and the exact search beside a grid."""
    x = rng.normal(size=FS * WINDOW_S)
    for embedding in ("spectrogram", "scalogram", "delay"):
        work = partial(recurrence_structure, x, fs=FS, embedding=embedding)
        name = f"{WINDOW_S} s at {FS} Hz, {embedding} ({len(work().symbols):,} states), CPU time"
        yield Figure(name, quantity(1e3 * cpu_seconds(work, repeats=repeats), "ms"))
    states = recurrence_structure(x, fs=FS).states
    exact, grid = partial(segment, states, "entropy"), partial(grid_search, states)
    ratio = cpu_seconds(grid, repeats=repeats) / cpu_seconds(exact, repeats=repeats)
    yield Figure("Speed of trying every threshold, against 100 with SciPy", quantity(ratio, "times"))
    ours, theirs = exact().utilities.max(), grid()
    yield Figure(
        "Best utility found", f"{ours:.4f}", f"at least the grid's {theirs:.4f}", ours > theirs - 1e-9
    )


def live_structure(rng: np.random.Generator, repeats: int) -> Iterator[Figure]:
    """How long a step takes in the detector's own thread, which the other measures wait for."""
    kind = measure_class("structure")
    live = kind(kind.settings_type(kind="structure"), FS, CHANNELS, 1.0)
    usable, taken = np.ones(CHANNELS, dtype=bool), []
    live.update(rng.normal(size=(FS * WINDOW_S, CHANNELS)), usable)
    for samples in rng.normal(size=(4 * repeats, FS, CHANNELS)):
        time.sleep(0.1)
        start = time.perf_counter()
        live.update(samples, usable)
        taken.append(time.perf_counter() - start)
    name = f"Live structure, {CHANNELS} channels at 10 times real time, slowest of {len(taken)} steps"
    yield Figure(name, quantity(1e3 * max(taken), "ms"))


def live_linear(rng: np.random.Generator, repeats: int) -> Iterator[Figure]:
    """The microelectrode paper's workload."""
    hop_s, usable = FAST_HOP / FAST_FS, np.ones(FAST_CHANNELS, dtype=bool)
    for name in ("linear", "relative_power"):
        kind = measure_class(name)
        live = kind(
            kind.settings_type(kind=name, window_s=FAST_WINDOW / FAST_FS), FAST_FS, len(usable), hop_s
        )
        live.update(rng.normal(size=(FAST_WINDOW, len(usable))), usable)
        step = partial(live.update, rng.normal(size=(FAST_HOP, len(usable))), usable)
        step_s = cpu_seconds(step, repeats=20 * repeats)
        yield Figure(
            f"Live `{name}`, 8 channels at 24,414 Hz, window 40,000, each hop of 41 ms",
            f"{quantity(1e3 * step_s, 'ms')} ({step_s / hop_s:.1%} of a core)",
        )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.structure", description=__doc__)
    parser.add_argument("--repeats", type=int, default=7, help="of each timing")
    repeats = parser.parse_args(arguments).repeats
    if repeats < 1:
        parser.error("give at least 1 repeat")
    rng = np.random.default_rng(0)
    figures = [figure for part in (on_arrays, live_structure, live_linear) for figure in part(rng, repeats)]
    print_figures("Recurrence structure and linear measures", figures)
    print(f"The signal is white noise. {hardware()}\n")


if __name__ == "__main__":
    main()
