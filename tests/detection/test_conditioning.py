from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from streamrec.detection import filters
from streamrec.detection.conditioning import Conditioner
from streamrec.detection.resampling import Resampler
from streamrec.detection.settings import ConditioningSettings
from streamrec.errors import InputError

cuts = st.lists(st.integers(0, 600), max_size=6).map(lambda inner: [0, *sorted(inner), 600])
rates = st.sampled_from([50, 64, 100, 173.61, 256, 500, 2048])


def in_chunks(stage, x, edges):
    return np.concatenate([stage.update(x[a:b]) for a, b in pairwise(edges)])


def tone(hz, fs, seconds=6):
    return np.sin(2 * np.pi * hz * np.arange(int(seconds * fs)) / fs)[:, None]


def condition(x, fs, labels=("a",), good=None, **settings):
    conditioner = Conditioner(ConditioningSettings(**settings), fs, labels)
    inputs = conditioner.montage.inputs
    good = np.ones(len(inputs), bool) if good is None else np.array(good)
    return conditioner.update(x[:, inputs], good), conditioner.montage.labels


@given(cuts, rates)
def test_filter_equals_scipy_started_from_the_first_sample(edges, fs):
    x = np.random.default_rng(1).normal(size=(600, 3)) + np.array([0, 100, -6e4])
    sections = np.concatenate([filters.notches((50, 60), fs), filters.band_pass((0.5, 40), fs)])
    start = signal.sosfilt_zi(sections)[:, :, None] * x[0]
    expected, _ = signal.sosfilt(sections, x, axis=0, zi=start)
    np.testing.assert_allclose(in_chunks(filters.Filter(sections, 3), x, edges), expected, atol=1e-4)


@pytest.mark.parametrize("fs", [128, 173.61, 24414.1])
def test_sections_have_the_response_of_scipys_designs(fs):
    edges = [signal.butter(4, hz, kind, fs=fs, output="sos") for hz, kind in [(0.5, "high"), (40, "low")]]
    hz = np.geomspace(0.05, 60, 50)
    _, expected = signal.sosfreqz(np.concatenate(edges), hz, fs=fs)
    np.testing.assert_allclose(
        signal.sosfreqz(filters.band_pass((0.5, 40), fs), hz, fs=fs)[1], expected, atol=1e-6
    )
    np.testing.assert_allclose(filters.notches((50,), fs)[0], np.r_[signal.iirnotch(50, 25, fs)])


def naive_resample(x, fs, rate):
    period = max(1, fs / rate)
    half = int(np.ceil(16 * period))
    out = []
    for position in np.arange(len(x) / (fs / rate) + 1) * (fs / rate):
        if position < len(x):
            taken = np.arange(int(position) - 2 * half + 1, int(position) + 1)
            offsets = taken - (position - half)
            weights = np.sinc(0.86 * offsets / period) * np.i0(7 * np.sqrt(1 - (offsets / half) ** 2))
            out.append(weights @ x[np.maximum(taken, 0)] / weights.sum())
    return np.array(out)


@settings(max_examples=12)
@given(cuts, rates)
def test_resampler_equals_its_naive_twin(edges, fs):
    x = np.random.default_rng(2).normal(size=(600, 2))
    resampled = in_chunks(Resampler(fs, 128, 2), x, edges)
    np.testing.assert_allclose(resampled, naive_resample(x, fs, 128), atol=1e-4)
    np.testing.assert_allclose(resampled, Resampler(fs, 128, 2).update(x), atol=1e-12)


@pytest.mark.parametrize(("fs", "rate"), [(50, 128), (173.61, 128), (500, 128), (24414.1, 2500)])
def test_resampler_keeps_the_band_and_only_delays_it(fs, rate):
    hz = 0.3 * min(fs, rate)
    resampler = Resampler(fs, rate, 1)
    out = resampler.update(tone(hz, fs, 3))[:, 0]
    expected = np.sin(2 * np.pi * hz * (np.arange(len(out)) / rate - resampler.delay_s))
    np.testing.assert_allclose(out[rate:], expected[rate:], atol=2e-3)


@pytest.mark.parametrize("hz", [66, 118, 240])
def test_resampler_does_not_alias(hz):
    assert np.abs(Resampler(500, 128, 1).update(tone(hz, 500))[128:]).max() < 1e-3


def test_a_dc_offset_does_not_ring():
    out, _ = condition(np.full((500, 1), 60_000.0), 250, band_hz=(0.5, 50), notch_hz=(50, 60), rate_hz=128)
    assert np.abs(out).max() < 1e-3


def test_notch_takes_mains_and_leaves_the_rest():
    assert np.abs(condition(tone(50, 256), 256, notch_hz=(50,))[0][512:]).max() < 1e-3
    assert np.abs(condition(tone(10, 256), 256, notch_hz=(50,))[0][512:]).max() > 0.99


def test_first_difference():
    out, _ = condition(np.array([[5.0], [7.0], [4.0]]), 100, difference=True)
    assert out.ravel().tolist() == [0, 2, -3]


ROW = np.array([[1.0, 4.0, 10.0]])
LABELS = ("EEG Fp1-Ref", "T7", "Cz")


@pytest.mark.parametrize(
    ("settings", "values", "labels"),
    [
        ({"channels": ("cz", "FP1")}, [10, 1], ("Cz", "EEG Fp1-Ref")),
        ({"reference": "average"}, [-4, -1, 5], LABELS),
        ({"reference": "Cz"}, [-9, -6], ("EEG Fp1-Ref-Cz", "T7-Cz")),
        ({"bipolar": (("T3", "Cz"),)}, [-6], ("T7-Cz",)),
    ],
)
def test_montage(settings, values, labels):
    out, named = condition(ROW, 100, LABELS, **settings)
    assert (out[0].tolist(), named) == (values, labels)


def test_a_faulty_channel_stays_out_of_the_average():
    out, _ = condition(ROW, 100, LABELS, good=[True, True, False], reference="average")
    assert out[0, :2].tolist() == [-1.5, 1.5]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channels": ("Czz",)}, "Did you mean 'Cz'"),
        ({"band_hz": (80, 200)}, "lies above what a rate of 100 Hz"),
        ({"min_fs_hz": 200}, "at least 200 Hz"),
        ({"channels": ("Cz",), "reference": "average"}, "second channel"),
    ],
)
def test_impossible_conditioning_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        condition(ROW, 100, LABELS, **settings)
