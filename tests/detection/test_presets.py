"""The presets on simulated patients, and on real EEG where it is at hand."""

import numpy as np
import pytest

from streamrec import Detector
from streamrec.sources.files import open_recording


def starts(recording, preset="scalp"):
    detector = Detector(recording.info.fs, recording.info.labels, preset)
    alerts = [a for block in recording.blocks() for a in detector.update(block.samples, index=block.index)]
    return {
        kind: [a.t for a in alerts if (a.kind, a.phase) == (kind, "start")] for kind in ("ictal", "preictal")
    }


@pytest.mark.parametrize(
    ("scenario", "preset"),
    [
        ("early-seizure", "scalp"),
        ("convulsive", "scalp"),
        ("wearable-seizure", "scalp"),
        ("low-voltage-fast-scalp", "scalp"),
        ("low-voltage-fast", "scalp"),
        ("intracranial", "scalp"),
        ("rodent", "scalp"),
        ("low-voltage-fast", "intracranial"),
        ("intracranial", "intracranial"),
        ("rodent", "rodent"),
        ("demo", "band-power"),
    ],
)
def test_the_first_ictal_alert_is_inside_the_seizure(scenario, preset):
    recording = open_recording(f"sim://{scenario}")
    (seizure,) = [note for note in recording.annotations if note.text == "seizure"]
    assert 0 < starts(recording, preset)["ictal"][0] - seizure.onset < seizure.duration


@pytest.mark.parametrize("scenario", ["seizure-free", "sleep", "wearable"])
def test_no_ictal_alert_without_a_seizure(scenario):
    assert starts(open_recording(f"sim://{scenario}"))["ictal"] == []


def test_deep_anaesthesia_and_burst_suppression_are_no_seizure():
    # The surge of slow waves at induction, in the first four minutes, is a known false alarm.
    assert [t for t in starts(open_recording("sim://anaesthesia"))["ictal"] if t > 240] == []


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_demo_warns_and_then_alarms(seed):
    found = starts(open_recording(f"sim://demo?seed={seed}"))
    assert 64 < found["preictal"][0] < 172 < found["ictal"][0] < 187


def test_a_mouse_seizure_that_looks_like_a_gain_is_found_and_spoils_nothing(shared):
    found = starts(open_recording(shared / "eeg" / "continuous" / "mouse_lfp_b.edf"), "rodent")["ictal"]
    assert len(found) == 3
    assert all(onset < t < onset + 33 for t, onset in zip(found, (103, 360, 602), strict=True))


@pytest.mark.parametrize("number", [1, 2, 4, 5])
def test_each_siena_seizure_is_found_while_it_lasts(shared, number):
    stem = shared / "eeg" / "continuous" / f"siena_PN00-{number}_F8"
    recording = open_recording(f"{stem}.edf")
    onset, duration = np.loadtxt(f"{stem}_events.tsv", skiprows=1, usecols=(0, 1))
    assert any(0 < t - onset < duration for t in starts(recording)["ictal"])


def test_closed_loop_is_early_and_then_sure_on_one_channel_at_80_hz():
    rng, t = np.random.default_rng(0), np.arange(40 * 80) / 80
    samples = np.convolve(rng.normal(0, 10, len(t)), 0.85 ** np.arange(40))[: len(t)]
    samples += sum(120 / k * np.cos(2 * np.pi * 7 * k * t) for k in range(1, 5)) * (t >= 22)
    early, ictal = Detector(80, 1, "closed-loop").update(samples)
    assert (early.kind, ictal.kind) == ("early", "ictal")
    assert 22 < early.t <= 23 < ictal.t < 32
