from dataclasses import astuple

import numpy as np
import pytest

from streamrec import InputError, rqa
from streamrec.detection.features import recurrence
from streamrec.detection.features.recurrence import Recurrence, RecurrenceSettings
from streamrec.detection.settings import load_config
from streamrec.measures.rqa import line_histograms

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
    monkeypatch.setattr(recurrence, "_cores", lambda: cores)
    options = {"dim": 4, "recurrence_rate": 0.1, "lmin": 3, "vmin": 4, "theiler": 2, "norm": "maximum"}
    measure, end = feature(window_s=window / FS, delay_s=0.02, **options), window - 1
    assert measure.update(NOISE[:end], ALL) == {}
    for size in (1, 20, 21, 0, 40, 200, 20):
        outputs = measure.update(NOISE[end : end + size], ALL)
        end += size
        for channel, x in enumerate(NOISE[end - window : end].T):
            assert column(outputs, channel) == astuple(rqa(x, delay=2, **options))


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
