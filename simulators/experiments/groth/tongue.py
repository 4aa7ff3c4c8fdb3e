"""The Arnold tongue, clean and under noise at three times the signal (Figs. 7 and 8).

Systems count as locked where their own phases never slip a turn in a long run. The tongue has a width even at
k = 0, because a short run is too brief for nearly equal frequencies to drift apart. Under noise, the AUC of
rho_pi depends on the grid: it is 0.88 to 0.93 with 13 to 25 points a side.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from simulators.experiments.experiment import Experiment, Finding, Outcome, new_figure
from simulators.experiments.groth.setting import PERIOD, SHORT, auc, listed, rho_pi, separation
from streamrec.measures.ordinal.phase import phase_coupling
from streamrec.reading import Floats, Mask
from streamrec.sources.simulated.rossler import coupled_rossler

_NOISE = 3
# Long enough for systems 0.002 apart in frequency to slip by a turn.
_TRUTH_SAMPLES = 60_000
_BAND = signal.butter(2, [0.75 / PERIOD, 1.25 / PERIOD], "bandpass", fs=1, output="sos")

_NOISY: dict[str, Callable[[Floats], float]] = {
    "rho_pi": rho_pi,
    "rho_H": lambda pair: phase_coupling(*pair.T),
    "rho_H after a band-pass": lambda pair: phase_coupling(*signal.sosfiltfilt(_BAND, pair.T)),
}


@dataclass(frozen=True)
class Plane:
    """Indices by coupling and detuning, and where the systems' own phases, atan2(y, x), never slip a turn."""

    couplings: Floats
    detunings: Floats
    locked: Mask
    clean: Mapping[str, Floats]
    noisy: Mapping[str, Floats]

    def auc(self, index: Floats) -> float:
        """How well ``index`` tells the locked systems from the rest."""
        return auc(index[self.locked], index[~self.locked])


def _with_noise(pair: Floats, seed: int) -> Floats:
    noisy: Floats = pair + _NOISE * pair.std(axis=0) * np.random.default_rng([seed, 1]).normal(
        size=pair.shape
    )
    return noisy


@cache
def scan(points: int = 33) -> Plane:
    """A grid of ``points`` by ``points``, each from its own start."""
    couplings, detunings = np.linspace(0, 0.12, points), np.linspace(-0.04, 0.04, points)
    locked = np.zeros((points, points), bool)
    clean = {name: np.zeros(locked.shape) for name in ("rho_pi", "rho_H", "rho_pi of y", "rho_pi of z")}
    noisy = {name: np.zeros(locked.shape) for name in _NOISY}
    for seed, at in enumerate(np.ndindex(locked.shape)):
        coupling, detuning = float(couplings[at[0]]), float(detunings[at[1]])
        run = coupled_rossler(_TRUTH_SAMPLES, coupling=coupling, detuning=detuning, seed=seed)
        turns = np.unwrap(np.arctan2(run[1, ::10], run[0, ::10]), axis=0) / (2 * np.pi)
        locked[at] = np.ptp(turns[:, 0] - turns[:, 1]) < 1
        x, y, z = run[:, :SHORT]
        for name, value in zip(clean, (rho_pi(x), phase_coupling(*x.T), rho_pi(y), rho_pi(z)), strict=True):
            clean[name][at] = value
        for name, index in _NOISY.items():
            noisy[name][at] = index(_with_noise(x, seed))
    return Plane(couplings, detunings, locked, clean, noisy)


def separations(seeds: int = 100) -> dict[str, float]:
    """For each index, how far noisy systems at k = 0.05 stand from those at k = 0."""
    coupled, free = (
        [
            _with_noise(coupled_rossler(SHORT, coupling=k, seed=seed)[0], seed)
            for seed in range(first, first + seeds)
        ]
        for k, first in ((0.05, 0), (0, seeds))
    )
    return {
        name: separation(np.array([*map(index, coupled)]), np.array([*map(index, free)]))
        for name, index in _NOISY.items()
    }


def tongue_findings(plane: Plane) -> list[Finding]:
    """Fig. 7."""
    rho = plane.clean["rho_pi"]
    # The rows at k = 0, 0.03 and 0.06; further up the tongue is wider than the grid.
    rows = np.arange(3) * (len(rho) // 4)
    widths = (rho[rows] > 0.75 * rho.max()).sum(axis=1) * np.diff(plane.detunings)[0]
    scores = {name: plane.auc(index) for name, index in plane.clean.items()}
    return [
        Finding(
            "rho_pi shows the Arnold tongue",
            "It tells locked from unlocked systems with an AUC over 0.95, and the range of detuning in which "
            "it is over three quarters of its maximum widens with k",
            f"AUC {scores['rho_pi']:.3f} (rho_H {scores['rho_H']:.3f}); widths {listed(widths, '.3f')} "
            f"at k = {listed(plane.couplings[rows], 'g')}",
            bool(scores["rho_pi"] > 0.95 and (np.diff(widths) > 0).all()),
        ),
        Finding(
            "The y and z components show it too, with the same parameters",
            "Both AUCs are over 0.95",
            f"y {scores['rho_pi of y']:.3f}, z {scores['rho_pi of z']:.3f}",
            min(scores["rho_pi of y"], scores["rho_pi of z"]) > 0.95,
        ),
    ]


def noise_findings(plane: Plane, apart: Mapping[str, float]) -> list[Finding]:
    """Fig. 8."""
    ours, hilbert = plane.auc(plane.noisy["rho_pi"]), plane.auc(plane.noisy["rho_H"])
    return [
        Finding(
            "The tongue survives noise at three times the signal",
            "The AUC of rho_pi stays over 0.9",
            f"{ours:.3f}",
            ours > 0.9,
        ),
        Finding(
            "There rho_pi is clearly ahead of rho_H",
            "It has the higher AUC, and sets k = 0.05 at least twice as far from k = 0",
            f"AUC {ours:.3f} against {hilbert:.3f}; {apart['rho_pi']:.1f} against {apart['rho_H']:.1f} "
            "pooled standard deviations",
            ours > hilbert and apart["rho_pi"] >= 2 * apart["rho_H"],
        ),
    ]


def _figure(plane: Plane, indices: Mapping[str, Floats]) -> Figure:
    figure = new_figure(2.9)
    axes = figure.subplots(1, len(indices), sharey=True)
    for ax, (name, index) in zip(axes, indices.items(), strict=True):
        mesh = ax.pcolormesh(plane.detunings, plane.couplings, index, cmap="gray")
        ax.contour(plane.detunings, plane.couplings, plane.locked, [0.5], colors="tab:orange", linewidths=1)
        ax.set(title=name, xlabel="detuning Δω", xticks=[-0.03, 0, 0.03])
        figure.colorbar(mesh, ax=ax, pad=0.02)
    axes[0].set_ylabel("coupling k")
    return figure


def _tongue(_: Path) -> Outcome:
    plane = scan()
    shown = {name: plane.clean[name] for name in ("rho_pi", "rho_H", "rho_pi of z")}
    return Outcome(tongue_findings(plane), _figure(plane, shown))


def _noise(_: Path) -> Outcome:
    plane, apart = scan(), separations()
    table = [
        ("Under noise", "AUC, locked against unlocked", "k = 0.05 from k = 0, in standard deviations"),
        *((name, f"{plane.auc(index):.3f}", f"{apart[name]:.1f}") for name, index in plane.noisy.items()),
    ]
    return Outcome(noise_findings(plane, apart), _figure(plane, plane.noisy), table)


EXPERIMENTS = (
    Experiment("groth-tongue", "The Arnold tongue", _tongue),
    Experiment("groth-tongue-noise", "The tongue under noise", _noise),
)
