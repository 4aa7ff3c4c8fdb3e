"""Drifting lines become level as two Rössler systems lock, in both regimes (Figs. 6 and 10)."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simulators.experiments.experiment import Experiment, Finding, Outcome, new_figure
from simulators.experiments.groth.setting import (
    DELAY,
    FUNNEL_DELAY,
    LONG,
    MAX_LAG,
    PERIOD,
    SEEDS,
    listed,
    rho_pi,
)
from streamrec.measures.ordinal.coupling import order_recurrence_rate, windowed_order_coupling
from streamrec.plot import plot_order_recurrence
from streamrec.reading import Floats
from streamrec.sources.simulated.rossler import STEP, Regime, coupled_rossler

COUPLINGS = (0, 0.02, 0.027, 0.03, 0.05)
FUNNEL_COUPLINGS = (0, 0.05, 0.1, 0.15, 0.2)
_DELAYS = {"coherent": DELAY, "funnel": FUNNEL_DELAY}


def _runs(regime: Regime, coupling: float, seeds: int) -> list[Floats]:
    return [coupled_rossler(LONG, coupling=coupling, regime=regime, seed=seed)[0] for seed in range(seeds)]


def _drift(pair: Floats) -> float:
    """How many periods the plot's line travels, followed by the lag of the peak."""
    found = windowed_order_coupling(*pair.T, window=4 * PERIOD, hop=PERIOD, delay=DELAY, max_lag=MAX_LAG)
    return float(np.ptp(np.unwrap(found.lag, period=PERIOD)) / PERIOD)


def _side_peak(pair: Floats, delay: int) -> float:
    """The highest rr(tau) a period or more from the middle, over the highest of all; both above the mean."""
    reach = 5 * PERIOD // 2
    rate = order_recurrence_rate(*pair.T, delay=delay, max_lag=reach)
    beside = np.abs(np.arange(-reach, reach + 1)) > PERIOD / 2
    return float((rate[beside].max() - rate.mean()) / (rate[~beside].max() - rate.mean()))


def _mean_rho(regime: Regime, runs: Sequence[Sequence[Floats]]) -> Floats:
    return np.array([np.mean([rho_pi(pair, _DELAYS[regime]) for pair in seeded]) for seeded in runs])


def coherent_findings(seeds: int = SEEDS) -> list[Finding]:
    """Fig. 6."""
    runs = [_runs("coherent", coupling, seeds) for coupling in COUPLINGS]
    drift = np.array([[_drift(pair) for pair in seeded] for seeded in runs])
    mean_drift, rho = drift.mean(axis=1), _mean_rho("coherent", runs)
    at = f"at k = {listed(list(COUPLINGS), 'g')}"
    return [
        Finding(
            "As k grows the lines drift, then hold with jumps, then stay level",
            "The line travels over 5 periods at k = 0, less at each k up to 0.03, and under half a period "
            "in every seed at k = 0.05",
            f"{listed(mean_drift, '.1f')} periods {at}; at most {drift[-1].max():.2f} at the last",
            bool(mean_drift[0] > 5 and (np.diff(mean_drift[:-1]) < 0).all() and drift[-1].max() < 0.5),
        ),
        Finding(
            "rho_pi is 0 without coupling and rises with it",
            "The mean is under 0.01 at k = 0 and rises at each k up to 0.03",
            f"{listed(rho, '.2g')} {at}",
            bool(rho[0] < 0.01 and (np.diff(rho[:-1]) > 0).all()),
        ),
    ]


def funnel_findings(seeds: int = SEEDS) -> list[Finding]:
    """Fig. 10."""
    runs = [_runs("funnel", coupling, seeds) for coupling in FUNNEL_COUPLINGS]
    locked = _runs("coherent", 0.05, seeds)
    rho, coherent = _mean_rho("funnel", runs), _mean_rho("coherent", [locked, _runs("coherent", 0.2, seeds)])
    reached, reached_coherent = rho[FUNNEL_COUPLINGS.index(0.05)] / rho[-1], coherent[0] / coherent[1]
    side = np.mean([_side_peak(pair, FUNNEL_DELAY) for pair in runs[-1]])
    side_coherent = np.mean([_side_peak(pair, DELAY) for pair in locked])
    return [
        Finding(
            "Level lines grow with k in the funnel regime too",
            "The mean rho_pi rises at each k, to over ten times its value at k = 0",
            f"{listed(rho, '.2g')} at k = {listed(list(FUNNEL_COUPLINGS), 'g')}",
            bool((np.diff(rho) > 0).all() and rho[-1] > 10 * rho[0]),
        ),
        Finding(
            "It needs much stronger coupling",
            "At k = 0.05 rho_pi has under half of its value at k = 0.2; in the coherent regime, over 90%",
            f"{reached:.0%} against {reached_coherent:.0%}",
            bool(reached < 0.5 and reached_coherent > 0.9),
        ),
        Finding(
            "rr(tau) has no distinct peak but that near 0",
            "At k = 0.2 the next peak stands under half as far above the mean; "
            "in the coherent regime, over 90%",
            f"{side:.0%} against {side_coherent:.0%}",
            bool(side < 0.5 and side_coherent > 0.9),
        ),
    ]


def _figure(regime: Regime, couplings: Sequence[float], samples: int) -> Figure:
    figure = new_figure(4.8)
    axes = figure.subplots(len(couplings), sharex=True)
    for ax, coupling in zip(axes, couplings, strict=True):
        x = coupled_rossler(samples, coupling=coupling, regime=regime)[0]
        plot_order_recurrence(*x.T, delay=_DELAYS[regime], max_lag=3 * PERIOD // 2, fs=1 / STEP, ax=ax)
        ax.set(title=f"k = {coupling:g}", xlabel="", ylabel="τ")
    for ax in axes[:-1]:
        ax.child_axes[0].set_xlabel("")
    axes[-1].set_xlabel("t")
    return figure


def _coherent(_: Path) -> Outcome:
    return Outcome(coherent_findings(), _figure("coherent", (0.01, 0.027, 0.05), LONG))


def _funnel(_: Path) -> Outcome:
    return Outcome(funnel_findings(), _figure("funnel", (0.05, 0.15, 0.2), LONG // 4))


EXPERIMENTS = (
    Experiment("groth-locking", "From drifting to locked lines", _coherent),
    Experiment("groth-funnel", "The funnel regime", _funnel),
)
