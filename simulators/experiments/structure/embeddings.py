"""Spectrogram against scalogram against delay embedding, on the transient oscillations (Figs. 2 and 4a)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simulators.experiments.experiment import Experiment, Finding, Outcome, new_figure
from simulators.experiments.structure.synthetic import (
    EMBEDDINGS,
    FS,
    SEEDS,
    UTILITIES,
    Signal,
    agreement,
    bursts,
    recovers,
)
from streamrec.measures.embedding_choice import delay_by_mutual_information, dim_by_false_neighbours
from streamrec.plot import plot_structure

_VARIANTS = {
    **{embedding: {"embedding": embedding} for embedding in EMBEDDINGS},
    "scalogram, one state a second": {"embedding": "scalogram", "hop": round(FS)},
    "delay, the paper's m and τ": {"embedding": "delay", "dim": 5, "delay": round(0.1 * FS)},
}


@dataclass(frozen=True)
class Score:
    """How many seeds gave the true states, and the medians of the agreement and the recurring states."""

    recovered: int
    agreement: float
    states: float


def score(seeds: Sequence[int], **options) -> Score:
    """One way of analysing the transient oscillations, over ``seeds``."""
    results = [(signal.analyse(**options), signal) for signal in map(bursts, seeds)]
    return Score(
        sum(recovers(found, signal) for found, signal in results),
        float(np.median([agreement(found, signal.truth) for found, signal in results])),
        float(np.median([found.symbols.max() for found, _ in results])),
    )


def spectrogram_is_better(other: str, scores: Mapping[str, Score]) -> Finding:
    """The claim against the embedding ``other``, from the entropy utility's ``scores``."""
    ours, theirs = scores["spectrogram"], scores[other]
    return Finding(
        f"The spectrogram finds the states better than the {other}{' embedding' * (other == 'delay')}",
        "The true states in more seeds, and a higher median agreement (entropy utility)",
        f"{ours.recovered} against {theirs.recovered} seeds; "
        f"agreement {ours.agreement:.2f} against {theirs.agreement:.2f}",
        ours.recovered > theirs.recovered and ours.agreement > theirs.agreement,
    )


def same_parameters(signals: Sequence[Signal], dim: int, delay_s: float) -> Finding:
    """Whether mutual information and false neighbours choose what the paper reports."""
    delays = [delay_by_mutual_information(signal.x) for signal in signals]
    dims = [dim_by_false_neighbours(one.x, delay=delay) for one, delay in zip(signals, delays, strict=True)]
    return Finding(
        f"The delay embedding takes m = {dim} and τ = {delay_s:g} s",
        "The median m within 1, and the median τ within one sample",
        f"m = {np.median(dims):g}, τ = {np.median(delays) / FS:g} s",
        bool(abs(np.median(dims) - dim) <= 1 and abs(np.median(delays) - round(delay_s * FS)) <= 1),
    )


def _figure(signal: Signal) -> Figure:
    figure = new_figure(6)
    grid = figure.subplots(len(EMBEDDINGS), len(UTILITIES))
    for row, embedding in zip(grid, EMBEDDINGS, strict=True):
        for ax, utility in zip(row, UTILITIES, strict=True):
            found = signal.analyse(embedding=embedding, utility=utility)
            plot_structure(found, ax=ax).set_xlim(0, len(signal.x) / FS)
            ax.set_title(f"{embedding}, {utility}: {found.symbols.max()} recurring", y=1.12)
            if embedding != "delay":
                ax.set_ylim(0, 9)
    return figure


def run(data: Path) -> Outcome:
    """Every variant under both utilities."""
    scores = {
        utility: {name: score(SEEDS, utility=utility, **options) for name, options in _VARIANTS.items()}
        for utility in UTILITIES
    }
    table = [["Embedding", "Utility", "True states, seeds of 10", "Agreement", "Recurring states"]]
    for name in _VARIANTS:
        for utility in UTILITIES:
            one = scores[utility][name]
            table.append([name, utility, str(one.recovered), f"{one.agreement:z.2f}", f"{one.states:g}"])
    findings = [spectrogram_is_better(other, scores["entropy"]) for other in EMBEDDINGS[1:]]
    findings.append(same_parameters([bursts(seed) for seed in SEEDS], 5, 0.1))
    return Outcome(findings, _figure(bursts(0)), table)


EXPERIMENTS = (Experiment("structure-embeddings", "Spectrogram, scalogram and delay embedding", run),)
