"""The Detector as a whole, on noise with a plain seizure in it."""

import pickle
from copy import deepcopy
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from streamrec import Detector, InputError

FS = 128


def eeg(seconds=130, channels=3, fs=FS, seizure=None, hz=5.0):
    noise = np.random.default_rng(0).normal(size=(int(seconds * fs), channels))
    x = signal.lfilter([1], [1, -np.exp(-2 * np.pi * 3 / fs)], noise, axis=0)
    x *= 20 / x.std()
    if seizure:
        t = np.arange(len(x)) / fs
        x += (150 * np.sin(2 * np.pi * hz * t) * (t >= seizure[0]) * (t < seizure[1]))[:, None]
    return x


def run(x, fs=FS, **options):
    detector = Detector(fs, x.shape[1], **options)
    return detector.update(x) + detector.finish()


def starts(alerts, kind):
    return [alert for alert in alerts if (alert.kind, alert.phase) == (kind, "start")]


SEIZURE = eeg(seizure=(70, 100))


@pytest.mark.parametrize(("fs", "channels", "hz"), [(50, 1, 3), (173.61, 1, 7), (256, 19, 5), (2048, 2, 4)])
def test_a_seizure_is_found_at_any_rate(fs, channels, hz):
    start, end = run(eeg(130, channels, fs, (70, 100), hz), fs)
    assert (start.kind, end.kind) == ("ictal", "ictal")
    assert 73 < start.t < 80
    assert abs(start.onset - 70) < 3
    assert 100 < end.t < 115


@settings(max_examples=8)
@given(st.lists(st.integers(0, len(SEIZURE)), max_size=30))
def test_any_chunking_gives_the_same_alerts(cuts):
    detector = Detector(FS, 3)
    edges = [0, *sorted(cuts), len(SEIZURE)]
    assert [alert for a, b in pairwise(edges) for alert in detector.update(SEIZURE[a:b])] == run(SEIZURE)


@pytest.mark.parametrize("copied", [deepcopy, lambda detector: pickle.loads(pickle.dumps(detector))])
def test_a_copy_goes_on_as_the_original_does(copied):
    x = eeg(330, seizure=(270, 300))
    x[100 * FS :] *= 8
    original, detector, kinds = Detector(FS, 3), Detector(FS, 3), []
    for part in np.array_split(x, 47):
        detector, alerts = copied(detector), original.update(part)
        assert detector.update(part) == alerts
        assert (detector.has_evidence, detector.detail) == (original.has_evidence, original.detail)
        kinds += [alert.kind for alert in alerts]
    assert kinds == ["ictal", "ictal"]
    assert detector.save_baseline() == original.save_baseline() is not None


def test_readings_can_be_cleared_as_in_the_first_release():
    (detector := Detector(FS, 3)).update(SEIZURE[:FS])
    detector.readings = ()
    assert detector.readings == ()
    detector.update(SEIZURE[FS : 2 * FS])
    assert [reading.t for reading in detector.readings] == [2]


def test_the_alert_comes_with_its_deciding_sample_and_no_later():
    (start, _), detector = run(SEIZURE), Detector(FS, 3)
    deciding = round(start.t * FS) - 1
    assert detector.update(SEIZURE[:deciding]) == []
    assert detector.has_evidence
    assert detector.update(SEIZURE[deciding]) == [start]


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (1e3, 0), (-1, 60_000)])
def test_gain_unit_and_offset_change_nothing(gain, offset):
    assert [alert.t for alert in run(SEIZURE * gain + offset)] == [alert.t for alert in run(SEIZURE)]


def test_it_says_that_it_is_warming_up_for_less_than_40_s():
    detector, states = Detector(FS, 3), []
    for second in np.split(SEIZURE, 130):
        detector.update(second)
        states.append(detector.state)
    assert not detector.has_evidence
    assert set(states[:25]) == {"warming_up"}
    assert (set(states[39:70]), states[90]) == ({"normal"}, "ictal")


def test_strong_alpha_on_closing_the_eyes_is_no_seizure():
    assert not starts(run(eeg(seizure=(70, 130), hz=9.5)), "ictal")


def test_one_loose_electrode_is_no_seizure():
    x = eeg()
    x[:, 0] = SEIZURE[:, 0]
    assert not starts(run(x), "ictal")


FAULTS = {
    "zero": ("flat", lambda x, t: 0 * x),
    "railed": ("flat", lambda x, t: 0 * x + 187_500),
    "trace of noise": ("flat", lambda x, t: x / 1e4),
    "nan": ("missing samples", lambda x, t: x * np.nan),
    "infinite": ("missing samples", lambda x, t: x * np.inf),
    "narrow rails": ("clipped", lambda x, t: np.clip(x, -10, 10)),
    "saturated": ("clipped", lambda x, t: np.clip(50 * x, -200, 200)),
    "50 Hz": ("mains", lambda x, t: x + 20_000 * np.sin(2 * np.pi * 50.05 * t)),
    "floating": ("noise", lambda x, t: np.random.default_rng(1).normal(0, 20_000, x.shape)),
    "60 Hz": ("mains", lambda x, t: x + 5000 * np.sin(2 * np.pi * 60 * t)),
}


def with_fault(x, name, channels, start_s, stop_s):
    x, span = x.copy(), slice(int(start_s * FS), int(stop_s * FS))
    x[span, channels] = FAULTS[name][1](x[span, channels], np.arange(len(x))[span, None] / FS)
    return x


@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.parametrize("channels", [[1], [0, 1, 2]], ids=["one", "all"])
def test_a_fault_is_reported_and_neither_it_nor_its_end_is_a_seizure(name, channels):
    alerts = run(with_fault(eeg(240) + 3000 * (FAULTS[name][0] != "clipped"), name, channels, 50.4, 180.6))
    assert {alert.kind for alert in alerts} == {"signal_bad"}
    early = [alert for alert in starts(alerts, "signal_bad") if 50 < alert.t <= 65]
    assert {label for alert in early for label in alert.channels} == {f"ch{c + 1}" for c in channels}
    assert FAULTS[name][0] in early[0].message
    assert (alerts[-1].phase, alerts[-1].interrupted) == ("end", False)
    assert 180 < alerts[-1].t < 200


@pytest.mark.parametrize("name", ["zero", "trace of noise", "nan", "saturated", "60 Hz"])
@pytest.mark.parametrize("reference", ["none", "average"])
def test_the_other_channels_go_on(name, reference):
    x = eeg(channels=6)
    x[:, :2] = eeg(channels=6, seizure=(70, 100))[:, :2]
    alerts = run(with_fault(x, name, [5], 0, 130), config={"conditioning": {"reference": reference}})
    assert [alert.channels for alert in starts(alerts, "signal_bad")] == [("ch6",)]
    (start,) = starts(alerts, "ictal")
    assert 73 < start.t < 80


@pytest.mark.parametrize("rail", [120, 60])
def test_a_seizure_that_clips_is_still_a_seizure(rail):
    (start,) = starts(run(np.clip(SEIZURE, -rail, rail)), "ictal")
    assert 73 < start.t < 90


def test_open_episodes_name_exactly_the_bad_channels():
    x = with_fault(with_fault(eeg(), "nan", [0], 40, 70), "nan", [1], 40, 130)
    alerts = run(x)
    assert [(a.phase, a.channels, a.interrupted) for a in alerts] == [
        ("start", ("ch1", "ch2"), False),
        ("end", ("ch1", "ch2"), False),
        ("start", ("ch2",), False),
        ("end", ("ch2",), True),
    ]


def test_a_long_gap_is_reported_and_keeps_stream_time():
    detector = Detector(FS, 3)
    alerts = detector.update(SEIZURE[: 50 * FS]) + detector.update(SEIZURE[60 * FS :] + 5000, index=660 * FS)
    lost, back, ictal, _ = alerts
    assert (lost.kind, lost.onset, lost.t, back.phase) == ("signal_lost", 50, 660, "end")
    assert ictal.t == run(SEIZURE)[0].t + 600


def feed_with_losses(x, size, lost):
    detector = Detector(FS, 3)
    return [a for i in range(0, len(x), size) for a in detector.update(x[i : i + size - lost], index=i)]


@pytest.mark.parametrize(("every", "lost"), [(100, 3), (5 * FS, FS // 8)])
def test_lost_packets_are_bridged(every, lost):
    assert [alert.kind for alert in feed_with_losses(SEIZURE, every, lost)] == ["ictal", "ictal"]


def test_gaps_that_leave_no_whole_window_are_bad_signal():
    (alert,) = feed_with_losses(SEIZURE, 3 * FS, FS // 2)
    assert (alert.kind, len(alert.channels)) == ("signal_bad", 3)
    assert alert.t < 20


def test_alerts_carry_the_time_where_it_is_known():
    assert run(SEIZURE)[0].time is None
    start = run(SEIZURE, start_time=datetime(2030, 1, 1, tzinfo=UTC))[0]
    assert start.time == f"2030-01-01T00:01:{start.t - 60:06.3f}Z"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Detector(0), "positive rate"),
        (lambda: Detector(10), "at least 50 Hz"),
        (lambda: Detector(FS, 0), "positive count"),
        (lambda: Detector(FS, np.array(3)), "positive count"),
        (lambda: Detector(FS, ["a", "a"]), "label of its own"),
        (lambda: Detector(FS, 1, "scapl"), "Did you mean 'scalp'"),
        (lambda: Detector(FS, 3).update(SEIZURE.T), "transpose"),
        (lambda: Detector(FS).update(["a"]), "array of numbers"),
        (lambda: Detector(FS).update([1], index=-1), "from 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_rule_on_a_band_above_nyquist_is_refused():
    config = {
        "measures": {"bands": {"kind": "relative_power"}},
        "rules": {"ripples": {"kind": "ictal", "all": [{"measure": "bands.f4", "above": 0.1}]}},
    }
    with pytest.raises(InputError, match="could never hold"):
        Detector(FS, 1, config)
