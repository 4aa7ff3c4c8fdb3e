import numpy as np
import pytest
from scipy import signal

from streamrec.detection.live_measures import measure_class
from streamrec.detection.measurer import Measurer
from streamrec.detection.settings import load_config
from streamrec.registry import MEASURES
from streamrec.stream import StreamInfo

FS = 128
NOISE = np.random.default_rng(0).normal(size=(6 * FS, 2))


def measurer(**table):
    return Measurer(StreamInfo("s", FS, ("a", "b")), load_config({"measures": {"m": table}}))


def last(x, **table):
    return measurer(**table).update(x)[-1].reading(-1).values["m"]


def test_band_power_is_the_periodogram_summed_over_the_band():
    frequencies, density = signal.periodogram(NOISE[-2 * FS :], FS, "hann", axis=0)
    band, whole = (density[(frequencies >= 4) & (frequencies <= top)].sum(axis=0) / 2 for top in (8, 30))
    np.testing.assert_allclose(last(NOISE, kind="band_power", band_hz=[4, 8]), band)
    np.testing.assert_allclose(
        last(NOISE, kind="band_power", band_hz=[4, 8], relative_to_hz=[4, 30]), band / whole
    )


def test_line_length():
    expected = [sum(abs(x[i] - x[i - 1]) for i in range(-255, 0)) / (255 / FS) for x in NOISE.T]
    np.testing.assert_allclose(last(NOISE, kind="line_length"), expected)


def test_sustained_power_is_that_of_the_quietest_part():
    x = 10 * NOISE
    x[-128:-64] /= 10
    np.testing.assert_allclose(last(x, kind="sustained_power"), np.mean(NOISE[-128:-64] ** 2, axis=0))


@pytest.mark.parametrize("kind", MEASURES.built_in)
def test_every_kind_keeps_the_contract(kind):
    """Chunked equals whole, the input is neither kept nor changed, and a dead channel is blank."""
    table = {"kind": kind, **({"band_hz": [4, 8]} if kind == "band_power" else {})}
    seconds = 3 * measure_class(kind).settings_type(**table).window_s + 5
    x = np.random.default_rng(1).normal(size=(int(seconds * FS), 3))
    x[:, 2] = np.nan
    info, config = StreamInfo("s", FS, ("a", "b", "c")), load_config({"measures": {"m": table}})
    whole = [reading for steps in Measurer(info, config).update(x) for reading in steps.readings()]
    assert np.isnan(x[:, 2]).all()

    chunked, piecewise = [], Measurer(info, config)
    for piece in np.array_split(x.copy(), 37):
        chunked += [reading for steps in piecewise.update(piece) for reading in steps.readings()]
        piece[:] = 1e6
    assert len(chunked) == len(whole)
    for a, b in zip(chunked, whole, strict=True):
        np.testing.assert_equal(a.values, b.values)
    values = np.array(list(whole[-1].values.values()))
    assert np.isfinite(values[:, :2]).any()
    assert np.isnan(values[:, 2]).all()


@pytest.mark.parametrize(("fs", "hop_s"), [(50, 0.11), (77, 0.5), (256, 1.0), (250, 2.5)])
def test_a_window_is_whole_where_steps_differ_in_length(fs, hop_s, monkeypatch):
    table = {"kind": "line_length", "window_s": 2, "rate_hz": 400}
    config = load_config({"hop_s": hop_s, "conditioning": {"rate_hz": 128}, "measures": {"m": table}})
    x = np.random.default_rng(0).normal(size=(12 * fs, 1))

    def values():
        measurer, parts = Measurer(StreamInfo("s", fs, ("a",)), config), np.split(x, 3 * fs)
        return np.hstack([steps.values for part in parts for steps in measurer.update(part)])

    found = values()
    monkeypatch.setattr("streamrec.detection.measurer.earlier_samples", lambda reach, *_: 2 * reach)
    assert np.isfinite(found[0, -1, 0])
    np.testing.assert_array_equal(found, values())
