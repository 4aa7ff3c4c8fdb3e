from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple

import numpy as np
import pytest

from streamrec import Detector, InputError, rqa
from streamrec.detection.live_measures import recurrence
from streamrec.detection.live_measures.recurrence import Recurrence, RecurrenceSettings
from streamrec.detection.settings import load_config
from streamrec.measures.rqa.window import line_histograms

FS = 100
NOISE = np.random.default_rng(0).normal(size=(1500, 5))
ALL = np.ones(5, bool)


def feature(channels=5, **table):
    return Recurrence(RecurrenceSettings(kind="rqa", **table), FS, channels, 0.2)


def column(outputs, channel):
    return tuple(values[channel] for values in outputs.values())


@pytest.mark.parametrize(("window", "cores"), [(128, 2), (1100, 1), (1100, 3), (1100, 8)])
def test_each_step_gives_rqa_of_the_trailing_window(window, cores, monkeypatch):
    """Steps of a resampled stream differ in length, and can be empty."""
    monkeypatch.setattr(recurrence, "usable_cores", lambda: cores)
    options = {"dim": 4, "recurrence_rate": 0.1, "lmin": 3, "vmin": 4, "theiler": 2, "norm": "maximum"}
    measure, end = feature(window_s=window / FS, delay_s=0.02, **options), window - 1
    assert measure.update(NOISE[:end], ALL) == {}
    for size in (1, 20, 21, 0, 40, 200, 20):
        outputs = measure.update(NOISE[end : end + size], ALL)
        end += size
        for channel, x in enumerate(NOISE[end - window : end].T):
            assert column(outputs, channel) == astuple(rqa(x, delay=2, **options))


def test_it_goes_on_once_the_pool_has_closed(monkeypatch):
    closed = ThreadPoolExecutor()
    closed.shutdown()
    monkeypatch.setattr(recurrence, "usable_cores", lambda: 2)
    monkeypatch.setattr(recurrence, "_threads", lambda process: closed)
    outputs = feature(window_s=11).update(NOISE[:1100], ALL)
    assert column(outputs, 4) == astuple(rqa(NOISE[:1100, 4], dim=3, delay=3))


def test_a_channel_that_was_not_usable_comes_back_right():
    measure = feature(threshold=1.0)
    measure.update(NOISE[:200], ALL)
    assert np.isnan(measure.update(NOISE[200:220], np.arange(5) != 1)["det"]).tolist() == [0, 1, 0, 0, 0]
    expected = rqa(NOISE[40:240, 1], dim=3, delay=3, threshold=1)
    assert column(measure.update(NOISE[220:240], ALL), 1) == astuple(expected)


def test_entropies_are_given_on_request():
    outputs = feature(entropy=True).update(NOISE[:200], np.arange(5) > 0)
    lines = line_histograms(NOISE[:200, 3], dim=3, delay=3)
    for name in ("l_entropy", "v_entropy", "w_entropy"):
        assert outputs[name][3] == getattr(lines, name)
        assert np.isnan(outputs[name][0])


@pytest.mark.parametrize("rule", [{"threshold_std": 0.7}, {"neighbours": 9}, {"norm": "manhattan"}])
@pytest.mark.parametrize("extended", [False, True])
def test_every_rule_gives_what_rqa_gives_but_nothing_for_a_flat_channel(rule, extended):
    outputs = feature(**rule, extended=extended).update(NOISE[:200] * [0, 1, 1, 1, 1], ALL)
    assert column(outputs, 3) == astuple(rqa(NOISE[:200, 3], dim=3, delay=3, **rule, extended=extended))
    assert [name for name, values in outputs.items() if np.isfinite(values[0])] == ["rr", "threshold"]


def test_keys_that_are_not_used_leave_the_digest_of_stored_baselines_alone():
    later = {"threshold_std", "neighbours", "extended"}
    config = load_config({"measures": {"a": {"kind": "rqa"}, "b": {"kind": "rqa", "neighbours": 5}}})
    tables = config.model_dump(mode="json")["measures"]
    assert (tables["a"].keys() & later, tables["b"].keys() & later) == (set(), {"neighbours"})


def test_a_flat_stretch_is_not_determinism():
    x = NOISE[:200].copy()
    x[50:150, 0] = 0
    outputs = feature().update(x, ALL)
    assert [name for name, values in outputs.items() if np.isfinite(values[0])] == ["rr", "threshold"]
    assert np.isfinite(column(outputs, 1)).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"dim": 6, "delay_s": 0.5}, "window of 2 s at 100 Hz is too short"),
        ({"window_s": 0.2}, "main diagonal alone"),
        ({"window_s": 600}, "GiB for 5 channels"),
    ],
)
def test_settings_that_cannot_work_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        feature(**table)


def test_a_config_cannot_give_both_rate_and_threshold():
    with pytest.raises(InputError, match="not both"):
        load_config({"measures": {"m": {"kind": "rqa", "recurrence_rate": 0.05, "threshold": 1}}})


def test_the_microelectrode_preset_gives_a_window_for_every_1000_samples():
    x = np.random.default_rng(0).normal(size=(60_000, 2))
    detector = Detector(24_414, 2, "microelectrode")
    detector.update(x)
    rates = np.array([reading.values["recurrence.rr"] for reading in detector.readings])
    assert len(rates) == 60
    assert np.isnan(rates[:39]).all()
    # The fewest points that reach 5% of the matrix of the paper's 4,046 states.
    assert (rates[41:] == 818_506 / 4046**2).all()


def test_the_microelectrode_preset_tells_precursors_from_a_seizure():
    """At the preset's lowest rate, which spares the resampling but none of the RQA."""
    fs = 2500
    t = np.arange(57 * fs) / fs
    ripples = np.isin(t // 3, [10, 12, 14]) | (t > 49)
    x = np.random.default_rng(0).normal(size=len(t)) + 20 * ripples * np.sin(2 * np.pi * 137 * t)
    alerts = Detector(fs, 1, {"extends": "microelectrode", "hop_s": 0.25}).update(x)
    starts = [(alert.kind, alert.t) for alert in alerts if alert.phase == "start"]
    assert starts == [("preictal", pytest.approx(44, abs=1)), ("ictal", pytest.approx(55.5, abs=1))]
