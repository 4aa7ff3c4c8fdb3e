from dataclasses import asdict

import numpy as np
import pytest

from streamrec import Detector, InputError
from streamrec.measures.linear import linear_measures, relative_power

MEASURES = {
    "shape": {"kind": "linear", "window_s": 2, "max_lag_s": 0.002},
    "share": {"kind": "relative_power", "window_s": 2},
}


@pytest.mark.parametrize("fs", [2000, 24_000])
def test_live_values_are_the_librarys_on_the_trailing_window(fs):
    x = np.random.default_rng(0).gamma(2, size=(5 * fs, 5)).astype(np.float32)
    detector = Detector(fs, 5, {"measures": MEASURES})
    detector.update(x)
    first, *_, last = detector.readings
    assert np.isnan(list(first.values.values())).all()
    for channel, window in enumerate(x[-2 * fs :].T):
        shape, share = asdict(linear_measures(window, max_lag=fs // 500)), relative_power(window, fs=fs)
        expected = {f"shape.{name}": value for name, value in shape.items()}
        expected |= {f"share.{name}": np.nan if value is None else value for name, value in share.items()}
        found = {name: values[channel] for name, values in last.values.items()}
        assert found == pytest.approx(expected, nan_ok=True)
    assert np.isnan(last.values["share.f6"]).all() == (fs == 2000)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "linear", "max_lag_s": 2}, "Lower max_lag_s"),
        ({"kind": "relative_power", "window_s": 0.001}, "resolve no frequency"),
    ],
)
def test_a_window_too_short_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        Detector(256, 1, {"measures": {"m": table}})
