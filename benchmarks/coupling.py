"""rho_pi for all pairs of channels, beside NumPy versions that recompute each window.

The target is held against the faster of two direct NumPy versions. A third borrows streamrec's bit
planes, and shows how much of the lead is that idea.
"""

import argparse
import re
from collections.abc import Callable, Sequence
from functools import partial
from math import log
from statistics import median
from typing import Any

import numpy as np
from numba import njit, typeof
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import signal

from benchmarks.measuring import Figure, at_least, cpu_seconds, hardware, print_figures, print_table, quantity
from streamrec.errors import require
from streamrec.measures.ordinal import matches
from streamrec.measures.ordinal import patterns as ordinal
from streamrec.measures.ordinal.sliding_coupling import SlidingCoupling
from streamrec.reading import Floats

# The order-recurrence preset: 2 s of patterns, a delay of 27 ms, lags of up to 0.1 s.
FS, WINDOW, DELAY, MAX_LAG = 256, 512, 7, 26
LAGS = range(-MAX_LAG, MAX_LAG + 1)
SAMPLES = WINDOW + 2 * DELAY + 2 * MAX_LAG
TARGET = 30

Bytes = NDArray[np.uint8]
Tally = NDArray[np.intp]

_N_LOG_N = np.arange(WINDOW + 1) * np.log(np.maximum(np.arange(WINDOW + 1), 1))


def by_comparison(patterns: Bytes) -> Tally:
    """One broadcast comparison of bytes for each channel, over all its partners and lags."""
    lagged = sliding_window_view(patterns, WINDOW, axis=1)
    own = lagged[:, MAX_LAG]
    rows = [(own[i] == lagged[i + 1 :]).sum(axis=2, dtype=np.uint16) for i in range(len(own) - 1)]
    return np.concatenate(rows, dtype=np.intp)


def by_matrix_product(patterns: Bytes) -> Tally:
    """One BLAS product of one-hot patterns for each lag."""
    hot = np.eye(6, dtype=np.float32)[patterns].reshape(len(patterns), -1)
    lagged = sliding_window_view(hot, 6 * WINDOW, axis=1)[:, ::6]
    pairs = np.triu_indices(len(patterns), 1)
    columns = [(lagged[:, MAX_LAG] @ lagged[:, k].T)[pairs] for k in range(len(LAGS))]
    return np.column_stack(columns).astype(np.intp)


def by_bit_planes(patterns: Bytes) -> Tally:
    """XOR and population count on 64 patterns at a time."""
    bits = patterns >> np.arange(3, dtype=np.uint8)[:, None, None] & 1
    packed = np.packbits(sliding_window_view(bits, WINDOW, axis=2), axis=3)
    words = np.ascontiguousarray(packed).view(np.uint64).transpose(0, 3, 1, 2).reshape(3, WINDOW // 64, -1)
    rows = []
    for past in range(len(LAGS), words.shape[2], len(LAGS)):
        differ = words[:, :, past - MAX_LAG - 1, None] ^ words[:, :, past:]
        rows.append(np.bitwise_count(differ[0] | differ[1] | differ[2]).sum(axis=0, dtype=np.uint16))
    return WINDOW - np.concatenate(rows, dtype=np.intp).reshape(-1, len(LAGS))


DIRECT = {"NumPy, broadcast comparison": by_comparison, "NumPy, one-hot matrix product": by_matrix_product}
BORROWED = "NumPy with streamrec's bit planes"


def numpy_rho(count: Callable[[Bytes], Tally], x: Floats, ends: Sequence[int]) -> list[Floats]:
    """rho_pi of all pairs, from nothing, for the window before each of ``ends``."""
    found = []
    for end in ends:
        window = x[end - SAMPLES : end]
        a, b, c = window[: -2 * DELAY], window[DELAY:-DELAY], window[2 * DELAY :]
        patterns = ((a >= b).view(np.uint8) + (a >= c)) * np.uint8(2) + (b >= c)
        counts = count(np.ascontiguousarray(patterns.T))
        total = counts.sum(axis=1)
        found.append(1 - (np.log(total) - _N_LOG_N[counts].sum(axis=1) / total) / log(len(LAGS)))
    return found


def sliding_rho(x: Floats, hop: int) -> list[Floats]:
    """rho_pi of all pairs after each ``hop`` samples, from the first sample on."""
    sliding = SlidingCoupling(window=WINDOW, dim=3, delay=DELAY, lags=LAGS, channels=x.shape[1])
    found = []
    for start in range(0, len(x), hop):
        sliding.update(x[start : start + hop])
        found.append(sliding.rho())
    return found


def compare(x: Floats, hop: int, rounds: int) -> tuple[dict[str, float], float]:
    """CPU seconds a window for each version, and the largest difference between their results."""
    ends = range(len(x) - 3 * hop, len(x) + 1, hop)
    work = {"streamrec": partial(sliding_rho, x, hop)}
    for name, count in (DIRECT | {BORROWED: by_bit_planes}).items():
        work[name] = partial(numpy_rho, count, x, ends)
    results = {name: run() for name, run in work.items()}
    difference = np.ptp([found[-len(ends) :] for found in results.values()], axis=0).max()
    # The versions take turns, so that a change in the machine's load meets them all.
    times = [
        {n: cpu_seconds(run, repeats=1, warm_up=False) for n, run in work.items()} for _ in range(rounds)
    ]
    return {name: median(t[name] for t in times) / len(results[name]) for name in work}, float(difference)


def vectorised() -> list[Figure]:
    """Whether the compiled inner loops hold the vector operations they were written for."""
    flat, planes = np.zeros(1, np.int32), (0, 1, 2)
    loops: dict[str, tuple[Any, tuple[object, ...], str]] = {
        "counting matches": (
            matches._count,
            (np.zeros((1, 1, 1), np.uint64), planes, 0, 0, 0, 0, False, flat),
            r"<(\d+) x i64> @llvm\.ctpop",
        ),
        "ordinal patterns": (
            ordinal._lehmer_codes,
            (np.zeros(1), 0, 0, flat.astype(np.int16)),
            r"fcmp oge <(\d+) x double>",
        ),
    }
    figures = []
    for name, (function, arguments, instruction) in loops.items():
        # Code that comes from the cache cannot be inspected.
        signature = tuple(map(typeof, arguments))
        fresh = njit(signature, nogil=True, error_model="numpy")(function.py_func)
        width = max(map(int, re.findall(instruction, fresh.inspect_llvm(signature))), default=1)
        figures.append(at_least(f"Vector width of the inner loop, {name}", width, 2, "lanes"))
    return figures


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coupling", description=__doc__)
    parser.add_argument("--channels", type=int, default=64, help="the target is set for 64")
    parser.add_argument("--seconds", type=int, default=120, help="of signal")
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args(arguments)
    if options.channels < 2 or options.seconds < 10 or options.rounds < 1:
        parser.error("give at least 2 channels, 10 seconds and 1 round")

    noise = np.random.default_rng(0).normal(size=(options.seconds * FS, options.channels))
    x = np.ascontiguousarray(signal.lfilter([1], [1, -0.9], noise, axis=0))
    with require("threadpoolctl", "peers", "Holding BLAS to one thread").threadpool_limits(1):
        runs = {hop_s: compare(x, round(hop_s * FS), options.rounds) for hop_s in (0.25, 1.0)}

    figures = []
    for hop_s, (times, _) in runs.items():
        ours, direct = times["streamrec"], min(times[name] for name in DIRECT)
        figures += [
            at_least(f"Hop {hop_s:g} s, against the faster direct NumPy", direct / ours, TARGET, "times"),
            Figure(f"Hop {hop_s:g} s, against {BORROWED}", quantity(times[BORROWED] / ours, "times")),
        ]
    difference = np.max([difference for _, difference in runs.values()])
    figures.append(Figure("Largest difference in rho_pi", f"{difference:.0e}", "1e-12", difference <= 1e-12))
    print_figures(f"rho_pi, all pairs of {options.channels} channels at {FS} Hz", figures + vectorised())
    print_table(
        ("CPU time a window", *(f"hop {hop_s:g} s" for hop_s in runs)),
        [(name, *(quantity(1e3 * t[name], "ms") for t, _ in runs.values())) for name in runs[1.0][0]],
    )
    print(
        f"Each goes from samples of AR(1) noise to rho_pi on one thread: {WINDOW} patterns, dimension 3, "
        f"delay {DELAY}, {len(LAGS)} lags. {hardware()}\n"
    )


if __name__ == "__main__":
    main()
