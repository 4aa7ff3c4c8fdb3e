from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamrec import InputError
from streamrec.measures.linear import BANDS, linear_measures, moments_and_acf, relative_power

NOISE = np.random.default_rng(0).normal(size=4000)


def naive(x, max_lag):
    d = x - x.mean()
    roots = [abs(d[:-k] @ d[k:] / (d[:-k] @ d[:-k])) ** (1 / k) for k in range(1, max_lag + 1)]
    return x.var(), stats.skew(x), stats.kurtosis(x), np.mean(roots)


@given(st.integers(0, 999), st.integers(13, 700), st.sampled_from([1, 3, 19, 300]), st.integers(1, 12))
def test_the_kernels_equal_the_formulas(seed, count, channels, max_lag):
    samples = np.random.default_rng(seed).exponential(size=(count, channels))
    found = np.array(list(moments_and_acf(samples, max_lag).values()))
    for channel in (0, channels - 1):
        np.testing.assert_allclose(found[:, channel], naive(samples[:, channel], max_lag), rtol=1e-6)


def test_an_offset_costs_no_precision():
    assert astuple(linear_measures(NOISE + 6e7)) == pytest.approx(naive(NOISE, 10), abs=1e-6)


def test_a_constant_has_a_variance_and_nothing_else():
    variance, *others = astuple(linear_measures([0.1] * 77))
    assert variance == 0
    assert np.isnan(others).all()
    assert np.isnan(relative_power([0.1] * 770, fs=100)["alpha"])


@pytest.mark.parametrize("band", BANDS)
def test_a_tone_on_a_bands_lower_edge_is_in_that_band(band):
    tone = 50 + np.sin(2 * np.pi * BANDS[band][0] * np.arange(50_000) / 25_000)
    expected = {name: float(name == band) for name in BANDS}
    assert relative_power(tone, fs=25_000) == pytest.approx(expected, abs=1e-9)


def test_power_outside_all_bands_is_left_out_of_the_total():
    t = np.arange(100_000) / 25_000
    x = sum(np.sin(2 * np.pi * hertz * t) for hertz in (0.25, 10, 12_000, 12_400))
    assert relative_power(x, fs=25_000)["alpha"] == pytest.approx(1)


@pytest.mark.parametrize(("fs", "highest"), [(50, "beta"), (120, "f1"), (121, "f2"), (24_414.1, "f8")])
def test_bands_above_nyquist_are_absent(fs, highest):
    shares = relative_power(np.tile(NOISE, 10), fs=fs)
    present = [name for name, share in shares.items() if share is not None]
    assert present == list(BANDS)[: list(BANDS).index(highest) + 1]
    assert sum(shares[name] for name in present) == pytest.approx(1)


def test_a_band_between_two_frequencies_of_a_short_series_is_absent():
    shares = relative_power(NOISE[:100], fs=1000)
    assert [name for name, share in shares.items() if share is None][:3] == ["delta", "theta", "f5"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: linear_measures(NOISE[:10]), "too short"),
        (lambda: linear_measures(NOISE, max_lag=0), "max_lag must be at least 1"),
        (lambda: linear_measures([np.nan] * 20), "NaN"),
        (lambda: relative_power([], fs=100), "Give more samples"),
        (lambda: relative_power(NOISE, fs=0.5), "correct the rate"),
        (lambda: relative_power(NOISE, fs=-1), "fs must be above 0"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
