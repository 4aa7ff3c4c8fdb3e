"""Recurrence against linear measures on the Bonn segments (Andrzejak et al. 2001).

Z and O are healthy scalp EEG with eyes open and closed. N and F are intracranial EEG between seizures,
opposite and within the epileptogenic zone. S is seizures. The intracranial segments come from five patients.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from simulators.experiments.experiment import Experiment, Finding, Outcome, new_figure
from simulators.experiments.microelectrode import separation
from simulators.experiments.microelectrode.separation import CLEAR, SHORT, Aucs

_FILE = "segments/bonn.npz"
_CLASSES = "ZONFS"
SEIZURE, EPILEPTIC = "S against N, F", "N, F against Z, O"
_CONTRASTS = {
    SEIZURE: ("S", "NF"),
    "S against Z, O": ("S", "ZO"),
    EPILEPTIC: ("NF", "ZO"),
    "F against N": ("F", "N"),
}


def measure(data: Path) -> Mapping[str, Aucs]:
    """The AUCs of each contrast. A segment's first difference is one window of 4,096 samples."""
    with np.load(data / _FILE) as bonn:
        segments, fs = [bonn[name] for name in _CLASSES], float(bonn["fs"])
    columns = separation.measure(np.concatenate(segments), fs)
    classes = np.repeat(list(_CLASSES), [len(group) for group in segments])
    return {
        name: separation.aucs([(columns, np.isin(classes, list(first)), np.isin(classes, list(second)))])
        for name, (first, second) in _CONTRASTS.items()
    }


def findings(contrasts: Mapping[str, Aucs]) -> list[Finding]:
    """The claims on seizures, and on epileptic against healthy."""
    epileptic = contrasts[EPILEPTIC]
    w_mean = epileptic["W_mean"], epileptic["W_mean" + SHORT]
    return [
        *separation.seizure_findings(contrasts[SEIZURE], SEIZURE),
        separation.rises("Between seizures, DET is higher than in health", "DET", epileptic, EPILEPTIC),
        Finding(
            "W_mean does not tell those two apart",
            f"AUC between {1 - CLEAR:.1f} and {CLEAR} for {EPILEPTIC}, at both delays",
            f"{w_mean[0]:.2f} (delay 1: {w_mean[1]:.2f})",
            all(1 - CLEAR < auc < CLEAR for auc in w_mean),
        ),
        separation.linear_separates("Linear measures do", epileptic, EPILEPTIC),
    ]


def run(data: Path) -> Outcome:
    """All 500 segments."""
    contrasts, figure = measure(data), new_figure(4.2)
    for ax, (name, scores) in zip(
        figure.subplots(1, len(contrasts), sharey=True), contrasts.items(), strict=True
    ):
        separation.draw(ax, scores, name)
    return Outcome(findings(contrasts), figure, separation.table(contrasts))


EXPERIMENTS = (Experiment("microelectrode-bonn", "Bonn segments", run, needs=(_FILE,)),)
