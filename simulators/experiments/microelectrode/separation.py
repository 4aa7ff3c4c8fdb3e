"""The paper's measures of a window, and how well each separates two groups of windows.

The settings are the paper's. Its delay of 10 samples is 4 ms there and 58 or 100 ms in these recordings, so
each recurrence measure is also taken at a delay of 1 sample.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import mannwhitneyu

from simulators.experiments.experiment import Finding
from streamrec.measures.linear import linear_measures, relative_power
from streamrec.measures.rqa.window import rqa
from streamrec.reading import Floats

RECURRENCE = {"DET": "det", "L": "l_mean", "LAM": "lam", "TT": "tt", "W_mean": "w_mean"}
# The paper's delay is 10 samples, which there is 4 ms. At these rates 4 ms is one sample at most.
DELAY, SHORT_DELAY = 10, 1
SHORT = ", delay 1"
# The AUC from which a measure counts as telling two groups apart.
CLEAR = 0.8

# By measure, a value for each window.
Columns = Mapping[str, Floats]
# By measure.
Aucs = Mapping[str, float]


def measure(windows: Iterable[Floats], fs: float) -> Columns:
    """Every measure of each window's first difference, but for the bands that ``fs`` cannot show."""
    rows = []
    for window in windows:
        x, row = np.diff(np.asarray(window, dtype=float)), {}
        for delay, suffix in ((DELAY, ""), (SHORT_DELAY, SHORT)):
            found = rqa(x, dim=6, delay=delay, recurrence_rate=0.05, lmin=4, vmin=4)
            row |= {name + suffix: getattr(found, field) for name, field in RECURRENCE.items()}
        rows.append(row | asdict(linear_measures(x)) | relative_power(x, fs=fs))
    return {name: np.array([row[name] for row in rows]) for name in rows[0] if rows[0][name] is not None}


def aucs(strata: Sequence[tuple[Columns, np.ndarray, np.ndarray]]) -> Aucs:
    """The chance that a window of the first mask has a higher value than one of the second.

    Windows are compared only within a stratum, so that two recordings' gains do not count.
    """
    pairs = sum(first.sum() * second.sum() for _, first, second in strata)
    return {
        name: float(sum(mannwhitneyu(of[name][a], of[name][b]).statistic for of, a, b in strata) / pairs)
        for name in strata[0][0]
    }


def is_linear(name: str) -> bool:
    """Whether ``name`` is one of the linear measures."""
    return name.removesuffix(SHORT) not in RECURRENCE


def best(scores: Aucs, *, linear: bool) -> tuple[str, float]:
    """The measure of one family that separates best in either direction, and its AUC in that direction."""
    folded = {name: max(auc, 1 - auc) for name, auc in scores.items() if is_linear(name) == linear}
    name = max(folded, key=folded.__getitem__)
    return name, folded[name]


def rises(claim: str, name: str, scores: Aucs, contrast: str) -> Finding:
    """Whether the recurrence measure ``name`` is higher in the first group."""
    long, short = scores[name], scores[name + SHORT]
    criterion = f"AUC at least {CLEAR} for {contrast}, at either delay"
    return Finding(claim, criterion, f"{long:.2f} (delay 1: {short:.2f})", max(long, short) >= CLEAR)


def seizure_findings(scores: Aucs, contrast: str) -> list[Finding]:
    """The paper's claims on seizures."""
    return [
        *(rises(f"Seizures raise {name}", name, scores, contrast) for name in RECURRENCE),
        linear_separates("Linear measures show seizures too", scores, contrast),
        recurrence_leads("Recurrence measures show them more clearly", scores, contrast),
    ]


def linear_separates(claim: str, scores: Aucs, contrast: str) -> Finding:
    """Whether some linear measure tells the groups apart."""
    name, auc = best(scores, linear=True)
    return Finding(claim, f"One separates {contrast} by at least {CLEAR}", f"{name} {auc:.2f}", auc >= CLEAR)


def recurrence_leads(claim: str, scores: Aucs, contrast: str) -> Finding:
    """Whether the best recurrence measure is clear, and ahead of the best linear one."""
    (ours, our_auc), (theirs, their_auc) = best(scores, linear=False), best(scores, linear=True)
    return Finding(
        claim,
        f"The best separates {contrast} by at least {CLEAR}, and better than the best linear measure",
        f"{ours}: {our_auc:.3f}; {theirs}: {their_auc:.3f}",
        our_auc >= CLEAR and our_auc > their_auc,
    )


def table(contrasts: Mapping[str, Aucs]) -> list[list[str]]:
    """A row for each measure, a column for each contrast."""
    names = next(iter(contrasts.values()))
    return [
        ["AUC", *contrasts],
        *([name, *(f"{of[name]:.2f}" for of in contrasts.values())] for name in names),
    ]


def draw(ax: Axes, scores: Aucs, title: str) -> None:
    """A bar from chance to each measure's AUC: recurrence in blue, linear in grey."""
    colours = ["0.6" if is_linear(name) else "tab:blue" for name in scores]
    ax.barh(list(scores), np.array(list(scores.values())) - 0.5, left=0.5, color=colours)
    for level in (1 - CLEAR, CLEAR):
        ax.axvline(level, color="0.3", linestyle=":", linewidth=0.8)
    ax.set(xlim=(0, 1), ylim=(len(scores) - 0.4, -0.6), xlabel="AUC", xticks=(0, 0.5, 1), title=title)
