"""The wings of the Lorenz attractor (Figs. 3 and 4b).

Most stays on a wing are shorter than the spectrogram's window. These trajectories change wing more often
than that of the authors' own example, where the wings are found.
"""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simulators.experiments.experiment import Experiment, Finding, Outcome, new_figure
from simulators.experiments.structure.embeddings import same_parameters
from simulators.experiments.structure.synthetic import (
    EMBEDDINGS,
    FS,
    SEEDS,
    UTILITIES,
    Signal,
    agreement,
    long_stays,
    wings,
)
from streamrec.plot import plot_structure

_SIGNALS = {"z": wings, "z with long stays": long_stays, "x": partial(wings, component="x")}
_ANALYSES = {
    "spectrogram": {},
    "spectrogram at 1 Hz": {"resolution": 1.0},
    "scalogram": {"embedding": "scalogram"},
    "delay": {"embedding": "delay"},
}


def agreements(signals: Iterable[Signal], **options) -> tuple[float, float]:
    """The median agreement with the wing, and with the stays on a wing, each as a state of its own."""
    results = [(signal.analyse(**options), signal) for signal in signals]
    scores = [(agreement(found, one.truth), agreement(found, one.stays())) for found, one in results]
    wing, stay = np.median(scores, axis=0)
    return float(wing), float(stay)


def _figure() -> Figure:
    figure = new_figure(6)
    top, *others = figure.subplots(4, height_ratios=(1, 1.2, 1, 1))
    signal = wings(0)
    t = np.arange(len(signal.x)) / FS
    top.plot(t, signal.x, color="0.2", linewidth=0.7)
    top.fill_between(t, 0, 50, where=signal.truth > 0, color="tab:blue", alpha=0.2, linewidth=0)
    top.set(ylabel="z", xlim=(0, 70), ylim=(0, 50), title="z, shaded where the trajectory is on one wing")
    for ax, name, embedding in zip(others, "zzx", ("spectrogram", "delay", "delay"), strict=True):
        plot_structure(_SIGNALS[name](0).analyse(embedding=embedding), ax=ax)
        ax.set(xlim=(0, 70), xlabel="", ylabel=name)
        ax.set_title(f"{name}, {embedding}, entropy utility", y=1.12)
    others[0].set(ylim=(0, 5), ylabel="Hz")
    others[-1].set_xlabel("t (s)")
    return figure


def run(data: Path) -> Outcome:
    """The paper's analyses of z, and the same of x, which does tell the wings apart."""
    scores = {
        (name, analysis): [
            value
            for utility in UTILITIES
            for value in agreements(map(make, SEEDS), utility=utility, **options)
        ]
        for name, make in _SIGNALS.items()
        for analysis, options in _ANALYSES.items()
    }
    spectrogram, scalogram, delay = (
        max(max(row) for (name, analysis), row in scores.items() if name != "x" and embedding in analysis)
        for embedding in EMBEDDINGS
    )
    findings = [
        Finding(
            "The spectrogram of z identifies the stays on the wings",
            "A median agreement of at least 0.5, with wings or stays, in any row for z below",
            f"At best {spectrogram:.2f}",
            spectrogram >= 0.5,
        ),
        Finding(
            "The scalogram and the delay embedding do much worse",
            "The best agreement of each is at least 0.1 lower",
            f"Scalogram {scalogram:.2f}, delay {delay:.2f}",
            max(scalogram, delay) <= spectrogram - 0.1,
        ),
        same_parameters([wings(seed) for seed in SEEDS], 3, 0.16),
    ]
    table = [["Agreement", *(f"{utility}: {truth}" for utility in UTILITIES for truth in ("wings", "stays"))]]
    table += [[", ".join(name), *(f"{value:z.2f}" for value in values)] for name, values in scores.items()]
    return Outcome(findings, _figure(), table)


EXPERIMENTS = (Experiment("structure-lorenz", "Lorenz system", run),)
