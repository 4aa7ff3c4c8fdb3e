"""The complexities of 100 signals of each kind (Fig. 5)."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import ks_2samp

from simulators.experiments.experiment import Experiment, Finding, Outcome, new_figure
from simulators.experiments.structure.synthetic import UTILITIES, bursts, wings
from streamrec.measures.structure.symbols import RecurrenceStructure
from streamrec.reading import Floats

NAMES = ("alphabet size", "words", "Lempel-Ziv")
# The same ratio of noise to signal as the oscillations have.
_LORENZ_NOISE = 0.15

Pair = tuple[Floats, Floats]


def complexities(results: Iterable[RecurrenceStructure]) -> Floats:
    """A row for each result, a column for each of ``NAMES``."""
    return np.array([(found.alphabet_size, found.words, found.lempel_ziv) for found in results], dtype=float)


def measure(utility: str, seeds: Sequence[int]) -> Pair:
    """The complexities of the oscillations, and those of the Lorenz system's z."""
    return (
        complexities(bursts(seed).analyse(utility=utility) for seed in seeds),
        complexities(wings(seed, "z", _LORENZ_NOISE).analyse(utility=utility) for seed in seeds),
    )


def distributions_differ(utility: str, pair: Pair) -> Finding:
    """The Kolmogorov-Smirnov tests for one utility."""
    p = ks_2samp(*pair).pvalue
    return Finding(
        f"With the {utility} utility, all three complexities tell the two kinds apart",
        "Kolmogorov-Smirnov p < 0.001 for each",
        f"The largest p is {p.max():.1g}",
        bool(p.max() < 0.001),
    )


def _orders(pairs: Mapping[str, Pair]) -> list[Finding]:
    distances = {utility: ks_2samp(*pair).statistic for utility, pair in pairs.items()}
    findings = [
        Finding(
            "Lempel-Ziv differs most",
            "No other has a larger Kolmogorov-Smirnov distance D, under either utility",
            "; ".join(f"{name}: {d[-1]:.2f}, the others {d[:-1].max():.2f}" for name, d in distances.items()),
            all(d[-1] == d.max() for d in distances.values()),
        )
    ]
    for utility, sign, side in (("entropy", -1, "lower"), ("markov", 1, "higher")):
        oscillations, lorenz = (np.median(values, axis=0) for values in pairs[utility])
        count = np.count_nonzero(sign * (lorenz - oscillations) > 0)
        findings.append(
            Finding(
                f"With the {utility} utility, the Lorenz system's complexities are the {side}",
                f"All three medians are {side}",
                f"{count} of 3",
                bool(count == 3),
            )
        )
    return findings


def _figure(pairs: Mapping[str, Pair]) -> Figure:
    figure = new_figure(3)
    for ax, (utility, pair) in zip(figure.subplots(1, 2, sharey=True), pairs.items(), strict=True):
        kinds = zip(pair, (-0.18, 0.18), ("tab:blue", "tab:red"), ("oscillations", "Lorenz"), strict=True)
        for values, shift, colour, label in kinds:
            ax.boxplot(
                values,
                positions=np.arange(3) + shift,
                widths=0.3,
                label=label,
                patch_artist=True,
                boxprops={"facecolor": colour, "alpha": 0.5},
                medianprops={"color": colour, "linewidth": 2.5},
                flierprops={"markersize": 3},
            )
        ax.set(xticks=range(3), xticklabels=NAMES, title=f"{utility} utility")
    figure.axes[0].legend(loc="upper left")
    return figure


def run(data: Path) -> Outcome:
    """Both utilities, on the spectrogram."""
    pairs = {utility: measure(utility, range(100)) for utility in UTILITIES}
    table = [["Utility", "Complexity", "Median, oscillations", "Median, Lorenz", "D", "p"]]
    for utility, pair in pairs.items():
        test = ks_2samp(*pair)
        for column, name in enumerate(NAMES):
            medians = [f"{np.median(values[:, column]):g}" for values in pair]
            table.append(
                [utility, name, *medians, f"{test.statistic[column]:.2f}", f"{test.pvalue[column]:.1g}"]
            )
    findings = [distributions_differ(utility, pair) for utility, pair in pairs.items()]
    return Outcome(findings + _orders(pairs), _figure(pairs), table)


EXPERIMENTS = (Experiment("structure-complexities", "Complexities of 100 signals of each kind", run),)
