"""The microelectrode paper's claims that hold on the real recordings."""

import numpy as np

from simulators.experiments.microelectrode import bonn, mouse, separation


def test_bonn_seizures_raise_every_recurrence_measure(shared):
    findings = bonn.findings(bonn.measure(shared / "eeg"))
    failing = [finding.claim for finding in findings if not finding.holds]
    assert failing == ["Between seizures, DET is higher than in health"]


def test_mouse_seizures_raise_every_recurrence_measure(shared):
    findings = mouse.findings(mouse.contrast(mouse.measure(shared / "eeg")))
    assert [finding.claim for finding in findings if not finding.holds] == [
        "Recurrence measures show them more clearly",
        "Only recurrence measures warn before a seizure",
    ]


def test_auc_compares_windows_only_within_a_recording():
    first = np.array([True, True, False, False])
    quiet, loud = {"m": np.array([2.0, 3, 1, 2])}, {"m": np.array([20.0, 30, 10, 10])}
    assert separation.aucs([(quiet, first, ~first), (loud, first, ~first)]) == {"m": 7.5 / 8}
