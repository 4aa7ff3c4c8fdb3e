"""Order recurrence under a rising transform of the amplitude, and under a slow trend."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from simulators.experiments.experiment import Experiment, Finding, Outcome, new_figure
from simulators.experiments.groth.setting import DELAY, MAX_LAG, PERIOD, SEEDS, SHORT, rho_pi
from streamrec.measures.ordinal.order_plot import order_recurrence_matrix
from streamrec.measures.ordinal.phase import phase_coupling
from streamrec.plot import plot_order_recurrence
from streamrec.reading import Floats
from streamrec.sources.simulated.rossler import STEP, coupled_rossler

_SAMPLES = 4 * SHORT
_RISING: dict[str, Callable[[Floats], Floats]] = {
    "exp(x / 2)": lambda x: np.exp(x / 2),
    "(x − 5)³": lambda x: (x - 5) ** 3,
    "arctan(x + 8)": lambda x: np.arctan(x + 8),
}
_TREND = "x + slow wave"


def _versions(seed: int) -> dict[str, Floats]:
    """A locked pair, with its second series as it is and distorted in each way."""
    first, second = coupled_rossler(_SAMPLES, coupling=0.05, seed=seed)[0].T
    wave = 3 * second.std() * np.sin(2 * np.pi * np.arange(_SAMPLES) / (30 * PERIOD))
    seconds = {"x": second, **{name: rise(second) for name, rise in _RISING.items()}, _TREND: second + wave}
    return {name: np.column_stack([first, distorted]) for name, distorted in seconds.items()}


def measure(seeds: int = SEEDS) -> tuple[list[Finding], list[tuple[str, str, str]]]:
    """The findings, and a table of both indices under each distortion."""
    runs = [_versions(seed) for seed in range(seeds)]
    changed = 0
    for run in runs:
        plain, *distorted = (
            order_recurrence_matrix(*run[name].T, delay=DELAY, max_lag=MAX_LAG) for name in ("x", *_RISING)
        )
        changed += int(np.count_nonzero(plain != distorted))
    ours = {name: np.mean([rho_pi(run[name]) for run in runs]) for name in runs[0]}
    hilbert = {name: np.mean([phase_coupling(*run[name].T) for run in runs]) for name in runs[0]}
    kept = ours[_TREND] / ours["x"]
    findings = [
        Finding(
            "The plot is invariant under a rising transform",
            "No entry changes under any of three transforms, in any seed",
            f"{changed} entries change",
            changed == 0,
        ),
        Finding(
            "rho_pi is robust against a slow trend",
            "It keeps over 90% of its value under a wave 30 periods long and 3 standard deviations high",
            f"{kept:.0%} (rho_H {hilbert[_TREND] / hilbert['x']:.0%})",
            bool(kept > 0.9),
        ),
    ]
    rows = [(name, f"{ours[name]:.3f}", f"{hilbert[name]:.3f}") for name in ours]
    return findings, [("Second series", "rho_pi", "rho_H"), *rows]


def _run(_: Path) -> Outcome:
    findings, table = measure()
    figure, versions = new_figure(4.2), _versions(0)
    axes = figure.subplots(3, 2, sharex=True)
    for (trace, plot), name in zip(axes, ("x", "exp(x / 2)", _TREND), strict=True):
        pair = versions[name][:SHORT]
        trace.plot(np.arange(SHORT) * STEP, pair[:, 1], color="0.2", linewidth=0.8)
        trace.set_ylabel(name)
        plot_order_recurrence(*pair.T, delay=DELAY, max_lag=MAX_LAG, fs=1 / STEP, ax=plot)
        plot.set(xlabel="", ylabel="τ")
        plot.child_axes[0].set(xticks=[], xlabel="rr(τ)" if name == _TREND else "")
    for ax in axes[-1]:
        ax.set_xlabel("t")
    return Outcome(findings, figure, table)


EXPERIMENTS = (Experiment("groth-invariance", "Distortion and trend", _run),)
