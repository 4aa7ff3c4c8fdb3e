from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import hilbert

from streamrec import InputError, ordinal_patterns
from streamrec.measures.ordinal.phase import (
    ordinal_phase,
    pair_indices,
    phase_coupling,
    windowed_phase_coupling,
)
from tests.measures import naive_ordinal as naive

TURN = 2 * np.pi


def naive_index(first, second, bins):
    if np.isnan(first + second).any():
        return np.nan
    counts = np.histogram((first - second + TURN / bins / 2) % TURN, bins, (0, TURN))[0]
    return 1 - naive.evenness(counts, bins)


@given(st.integers(0, 999), st.integers(1, 5), st.integers(1, 200), st.integers(2, 40))
def test_the_kernel_equals_a_histogram(seed, channels, samples, bins):
    rng = np.random.default_rng(seed)
    angles = rng.vonmises(rng.uniform(-3, 3, (channels, 1)), seed % 5, (channels, samples))
    angles[rng.random(channels) < 0.2, -1] = np.nan
    expected = [naive_index(*pair, bins) for pair in combinations(angles, 2)]
    np.testing.assert_allclose(pair_indices(angles, bins), expected, atol=1e-12)


@pytest.mark.parametrize("bins", [2, 7, 8])
def test_a_whole_turn_either_way_is_no_difference(bins):
    assert pair_indices(np.array([[np.pi, -np.pi, 0], [-np.pi, np.pi, 0]]), bins) == [1]


def naive_phase(x, method):
    z = hilbert(x - x.mean())
    # Savitzky and Golay's first derivative over five points, up to a factor.
    return np.angle(z if method == "hilbert" else sum(k * np.roll(z, -k) for k in range(-2, 3)))


@pytest.mark.parametrize("method", ["hilbert", "curvature"])
def test_the_indices_follow_their_equations(method):
    x, noise = np.random.default_rng(0).normal(size=(2, 512))
    y = 100 + x + noise
    a, b = naive_phase(x, method), naive_phase(y, method)
    assert phase_coupling(x, y, method=method) == pytest.approx(naive_index(a, b, 23))
    ends, rho = windowed_phase_coupling(x, y, window=100, hop=200, method=method, bins=9)
    assert ends.tolist() == [100, 300, 500]
    np.testing.assert_allclose(rho, [naive_index(a[e - 100 : e], b[e - 100 : e], 9) for e in ends])


def test_the_curvature_phase_sees_through_a_slow_wave():
    t = TURN * np.arange(4000) / 20
    x, y = np.sin(t) + 3 * np.sin(t / 100), np.sin(t + 0.5)
    assert phase_coupling(x, y) < 0.1 < 0.9 < phase_coupling(x, y, method="curvature")


def test_constant_series_are_not_called_coupled():
    assert np.isnan(phase_coupling(np.ones(50), np.ones(50)))


def test_the_patterns_are_the_six_sectors_of_the_ordinal_phase():
    x = np.random.default_rng(0).normal(size=2000)
    sectors = np.floor(ordinal_phase(x, delay=3) / (TURN / 6))
    pairs = set(zip(sectors, ordinal_patterns(x, delay=3), strict=True))
    assert len(pairs) == len({pattern for _, pattern in pairs}) == 6


def test_the_ordinal_phase_of_a_sine_advances_evenly_at_a_third_of_its_period():
    phase = ordinal_phase(np.sin(TURN * np.arange(300) / 60), delay=20)
    np.testing.assert_allclose(np.diff(np.unwrap(phase)), TURN / 60)


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (7, {}, "too short"),
        (50, {"method": "hilbret"}, "Did you mean 'hilbert'"),
        (50, {"bins": 1}, "bins must be at least 2"),
        (50, {"method": "curvature", "smooth": 4}, "must be odd"),
        (50, {"method": "curvature", "smooth": 51}, "at most 50"),
    ],
)
def test_bad_arguments_are_named(samples, options, message):
    with pytest.raises(InputError, match=message):
        phase_coupling(range(samples), range(samples), **options)
