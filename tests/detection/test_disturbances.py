"""A simulated patient's seizure is found, and nothing else is, under the disturbances of real use."""

import json
from functools import cache

import numpy as np
import pytest

from streamrec import Detector, InputError, open_recording
from streamrec.detection.settings import load_config

# The pre-ictal rule has no bearing on the ictal ones, and is a third of the work.
CONFIG = {"extends": "scalp", "rules": {"precursors": False}, "measures": {"recurrence": False}}
FS = 256


@cache
def patient(seed):
    """A minute of background, and the 20 s in which the seizure is plainest, on three channels."""
    recording = open_recording(f"sim://demo?seed={seed}", channels=["F7", "T7", "F3"])
    x = np.concatenate([block.samples for block in recording.blocks()]).astype(float)
    assert recording.info.fs == FS
    return x[: 60 * FS], x[178 * FS : 198 * FS]


def lengthened(x, seconds):
    return np.pad(x, ((0, seconds * FS), (0, 0)), mode="reflect")[: seconds * FS]


def background(seconds, seed=0):
    return lengthened(patient(seed)[0], seconds)


def seizure(seconds=20, seed=0):
    return lengthened(patient(seed)[1], seconds)


def white(seconds, times, seed=0):
    return np.random.default_rng(seed).normal(0, times * patient(0)[0].std(), (seconds * FS, 3))


def watch(*parts, detector=None):
    """The alerts, and the state after each second."""
    detector = detector or Detector(FS, parts[0].shape[1], CONFIG)
    alerts, states = [], []
    for second in np.split(np.concatenate(parts), sum(map(len, parts)) // FS):
        alerts += detector.update(second)
        states.append(detector.state)
    return alerts, states


def starts(alerts, kind="ictal"):
    return [alert.t for alert in alerts if (alert.kind, alert.phase) == (kind, "start")]


def assert_only_the_seizure(alerts, onset):
    (t,) = starts(alerts)
    assert onset < t < onset + 12


BAD_STARTS = {
    "electrodes being fitted": lambda seed: background(90, seed) + white(90, 10, seed),
    "movement": lambda seed: 12 * background(90, seed + 1),
    "floating inputs": lambda seed: white(60, 2000, seed),
    "shorted inputs": lambda seed: white(60, 0.05, seed),
    "an amplifier that settles": lambda seed: (
        background(60, seed) * (1 + 30 * np.exp(-np.arange(60 * FS)[:, None] / (15 * FS)))
    ),
    "a seizure in progress": lambda seed: seizure(90, seed),
}


@pytest.mark.parametrize(("seed", "name"), list(enumerate(BAD_STARTS)))
def test_the_baseline_recovers_from_a_bad_start(seed, name):
    start = BAD_STARTS[name](seed % 2)
    alerts, states = watch(start, background(80, seed % 2), seizure(20, seed % 2))
    assert_only_the_seizure(alerts, len(start) / FS + 80)
    assert states[-22] == "normal"


def test_a_baseline_learnt_in_a_seizure_is_never_called_normal():
    detector = Detector(FS, 3, CONFIG)
    alerts, states = watch(seizure(70), detector=detector)
    assert set(states) == {"warming_up", "bad_signal"}
    assert [(alert.kind, alert.channels) for alert in alerts] == [("signal_bad", ())]
    assert "looks like a seizure" in alerts[0].message
    assert not detector.watching
    assert detector.save_baseline() is None


def test_nor_with_a_config_that_the_first_release_calibrated():
    written = load_config(CONFIG).to_table()
    del written["baseline"]["doubtful_if"]
    assert "normal" not in watch(seizure(30), detector=Detector(FS, 3, written))[1]
    written["measures"]["rhythm"]["dim"] = 4
    assert load_config(written).baseline.doubtful_if == ()


@pytest.mark.parametrize(("times", "state"), [(1, "normal"), (30, "bad_signal"), (2000, "bad_signal")])
def test_a_start_in_noise_that_would_hide_a_seizure_is_never_called_normal(times, state):
    alerts, states = watch(white(40, times), detector=Detector(FS, 3, CONFIG, unit="uV"))
    assert set(states) == {"warming_up", state}
    assert ["loud noise" in alert.message for alert in alerts] == [True] * (state == "bad_signal")


def test_channels_that_are_loud_noise_from_the_start_are_named():
    detector = Detector(FS, 5, CONFIG, unit="uV")
    (told,), states = watch(np.c_[background(40)[:, :2], white(40, 30)], detector=detector)
    assert (told.kind, told.channels, states[-1]) == ("signal_bad", ("ch3", "ch4", "ch5"), "bad_signal")


def test_an_input_that_falls_to_the_amplifiers_noise_does_not_become_normal():
    rule = {"kind": "ictal", "all": [{"measure": "power", "scale": "ratio", "above": 1e5}]}
    config = {
        "baseline": {"window_s": 60},
        "measures": {"power": {"kind": "band_power", "band_hz": [3, 8]}},
        "rules": {"loud": rule},
    }
    detector = Detector(FS, 1, config)
    _, states = watch(background(650)[:, :1], white(150, 0.04)[:, :1], detector=detector)
    assert (set(states[30:650]), set(states[690:])) == ({"normal"}, {"bad_signal"})
    assert detector.bad_channels == {"ch1": "noise"}
    assert watch(background(45)[:, :1], detector=detector)[1][-1] == "normal"


def test_a_warm_up_that_does_not_end_is_told():
    slow = {"kind": "sustained_power", "filter_hz": [3, 8], "window_s": 12}
    detector = Detector(
        FS, 3, CONFIG | {"measures": {"recurrence": False, "theta_power": slow, "fast_power": slow}}
    )
    x = background(70)
    x[(np.arange(len(x)) / FS + 5) % 12 < 0.4] = np.nan
    (told,), states = watch(x, detector=detector)
    assert (told.kind, told.t, told.channels, states[-1]) == ("signal_bad", 66, (), "bad_signal")
    assert "warm-up does not end" in told.message


@pytest.mark.parametrize("max_s", [None, 300])
def test_a_long_seizure_stays_ictal_and_the_next_is_found(max_s):
    limits = {name: {"max_s": max_s} for name in ("rhythmic", "sustained", "fast") if max_s}
    detector = Detector(FS, 2, CONFIG | {"rules": CONFIG["rules"] | limits})
    parts = [background(40), seizure(360), background(60), seizure(20)]
    alerts, states = watch(*(part[:, :2] for part in parts), detector=detector)
    assert set(states[50:400]) == {"ictal"}
    assert [round(t, -1) for t in starts(alerts, "prolonged")] == [340]
    assert 460 < starts(alerts)[1] < 472
    end = next(alert for alert in alerts if (alert.kind, alert.phase) == ("ictal", "end"))
    assert (end.interrupted, end.t < 400) == (bool(max_s), bool(max_s))
    assert len(starts(alerts, "signal_bad")) == bool(max_s)


def test_a_seizure_just_after_a_relapse_is_found():
    alerts, _ = watch(background(40), seizure(), background(35), seizure(), background(55), seizure())
    assert [round(t, -1) for t in starts(alerts)] == [50, 100, 180]


def test_a_person_can_call_a_lasting_change_normal():
    detector = Detector(FS, 3, CONFIG)
    watch(background(40), seizure(50), detector=detector)
    (end,) = detector.accept_as_normal()
    assert (end.kind, end.phase, end.interrupted) == ("ictal", "end", True)
    alerts, states = watch(seizure(20), detector=detector)
    assert (alerts, set(states)) == ([], {"normal"})


@pytest.mark.parametrize("gain", [5, 0.2, 0.01, [4, 6, 1], [0.25, 1, 0.3]], ids=str)
def test_a_change_of_gain_is_no_seizure_and_does_not_dull(gain):
    x = np.r_[background(120, 1), seizure(20, 1)]
    x[int(70.3 * FS) :] *= gain
    assert_only_the_seizure(watch(x)[0], 120)


def test_nor_does_a_fall_of_gain_soon_after_a_seizure():
    alerts, _ = watch(background(60), seizure(), background(25), 0.18 * background(50), 0.18 * seizure())
    first, second = starts(alerts)
    assert (60 < first < 72, 155 < second < 167) == (True, True)


@pytest.mark.parametrize("gain", [4, 0.2])
def test_nor_is_a_drift_of_gain(gain):
    x = np.r_[background(200), seizure()]
    x *= gain ** np.clip((np.arange(len(x)) / FS - 60) / 60, 0, 1)[:, None]
    assert_only_the_seizure(watch(x)[0], 200)


def test_noise_from_a_bad_contact_is_bad_signal_and_is_not_learnt():
    x = np.r_[background(150), seizure()]
    x[50 * FS : 120 * FS] += white(70, 10)
    alerts, states = watch(x)
    assert_only_the_seizure(alerts, 150)
    assert set(states[70:120]) == {"bad_signal"}


@pytest.mark.parametrize(("hz", "lost"), [(50.1, 0), (59.9, 0.15)])
def test_mains_hides_nothing_even_with_lost_packets(hz, lost):
    x = np.r_[background(80), seizure()]
    x[40 * FS :] += 400 * np.sin(2 * np.pi * hz * np.arange(60 * FS) / FS)[:, None]
    x[np.repeat(np.random.default_rng(0).random(len(x) // 8) < lost, 8)] = np.nan
    alerts, states = watch(x)
    assert_only_the_seizure(alerts, 80)
    assert set(states[30:80]) == {"normal"}


def test_lost_electrodes_are_no_recovery():
    seizing = np.r_[background(40), seizure(), np.zeros((40 * FS, 3))]
    alerts, states = watch(np.c_[seizing, background(100, 1)[:, :2]])
    (end,) = [alert for alert in alerts if (alert.kind, alert.phase) == ("ictal", "end")]
    assert end.interrupted
    assert "normal" not in states[50:]


@cache
def saved(in_seizure=False):
    detector = Detector(FS, 3, CONFIG)
    watch(background(60), seizure(15 if in_seizure else 0), detector=detector)
    return detector.save_baseline()


def restarted(*parts, in_seizure=False):
    detector = Detector(FS, 3, CONFIG)
    assert detector.restore_baseline(saved(in_seizure))
    return (detector, *watch(*parts, detector=detector))


def test_a_stored_baseline_that_fits_saves_the_warm_up():
    detector, alerts, states = restarted(background(14), seizure())
    assert (detector.baseline_restored, states[13]) == (True, "normal")
    assert_only_the_seizure(alerts, 14)


def test_a_seizure_is_followed_across_a_restart():
    _, alerts, states = restarted(seizure(25), in_seizure=True)
    assert (len(starts(alerts)), states[-1]) == (1, "ictal")


@pytest.mark.parametrize("gain", [4, 0.25])
def test_a_signal_that_does_not_fit_gets_a_warm_up_of_its_own(gain):
    detector, alerts, states = restarted(gain * background(40, 1))
    assert (detector.baseline_restored, alerts, states[20], states[-1]) == (False, [], "warming_up", "normal")


def test_a_seizure_that_began_in_the_meantime_is_not_normal_and_not_learnt():
    detector, alerts, states = restarted(seizure(50), background(25))
    assert "normal" not in states[:50]
    assert "stored baseline" in alerts[0].message
    assert (detector.baseline_restored, states[-1]) == (True, "normal")


@pytest.mark.parametrize(
    "other",
    [{"subject": "B"}, {"fs": 250}, {"channels": ["a", "b", "c"]}, {"config": CONFIG | {"hop_s": 0.5}}],
    ids=["subject", "fs", "channels", "config"],
)
def test_a_stored_baseline_is_for_one_subject_and_set_up(other):
    assert not Detector(**{"fs": FS, "channels": 3, "config": CONFIG} | other).restore_baseline(saved())


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "Upgrade"), ({"quantiles": [1]}, "damaged"), ({"steps": "x"}, "damaged")],
)
def test_a_stored_baseline_that_cannot_be_read_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Detector(FS, 3, CONFIG).restore_baseline(json.dumps(json.loads(saved()) | change))
