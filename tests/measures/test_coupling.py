import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec import InputError, order_coupling
from streamrec.measures.ordinal.coupling import order_recurrence_rate, windowed_order_coupling
from tests.measures import naive_ordinal as naive

seeds, delays = st.integers(0, 999), st.integers(1, 4)


@given(seeds, st.sampled_from([2, 3, 4, 7]), delays, st.sampled_from([1, 5, 32, 70]), st.integers(1, 200))
def test_rate_and_index_equal_the_naive_ones(seed, dim, delay, max_lag, count):
    x, y = naive.awkward(seed, count + (dim - 1) * delay + 2 * max_lag, 2).T
    options = {"dim": dim, "delay": delay, "max_lag": max_lag}
    patterns = naive.patterns(x, dim, delay), naive.patterns(y, dim, delay)
    expected = naive.matches(*patterns, range(max_lag, max_lag + count), range(-max_lag, max_lag + 1))
    assert order_recurrence_rate(x, y, **options).tolist() == expected
    rho = naive.coupling(x, y, **options)[0]
    assert order_coupling(x, y, **options) == pytest.approx(rho, abs=1e-12, nan_ok=True)


@given(seeds, delays, st.integers(1, 8), st.integers(25, 90), st.sampled_from([3, 10, 32, 120]))
def test_each_window_equals_the_whole_series_index_of_its_samples(seed, delay, max_lag, window, hop):
    x, y = naive.awkward(seed, 200, 2).T
    found = windowed_order_coupling(x, y, window=window, hop=hop, delay=delay, max_lag=max_lag)
    assert found.ends.tolist() == list(range(window, 201, hop))
    expected = [naive.coupling(x[e - window : e], y[e - window : e], 3, delay, max_lag) for e in found.ends]
    np.testing.assert_allclose(np.c_[found.rho, found.lag], expected, atol=1e-12)


def test_the_lag_is_positive_where_y_follows_x():
    x = np.random.default_rng(0).normal(size=1000)
    assert set(windowed_order_coupling(x[4:], x[:-4], window=200, hop=50, max_lag=9).lag) == {4}


def test_a_flat_rate_gives_zero_and_no_match_gives_nan():
    ramp = np.arange(100_000)
    assert 0 <= order_coupling(ramp, ramp, max_lag=9) < 1e-12
    assert np.isnan(order_coupling(ramp, -ramp, max_lag=9))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": range(49)}, "equally long"),
        ({"y": [np.inf] * 50}, "y holds NaN"),
        ({"x": np.ones((50, 2))}, "one series"),
        ({"max_lag": 0}, "max_lag must be at least 1"),
        ({"max_lag": 24}, "at least 51 samples"),
        ({"dim": 0}, "dim must be"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"x": range(50), "y": range(50), "max_lag": 3} | change
    with pytest.raises(InputError, match=message):
        order_coupling(**arguments)
    with pytest.raises(InputError, match=message):
        windowed_order_coupling(**arguments, window=50, hop=1)


@pytest.mark.parametrize(
    ("window", "hop", "message"),
    [(8, 1, "window is too short"), (51, 1, "x is too short"), (20, 0, "hop must")],
)
def test_bad_windows_are_named(window, hop, message):
    with pytest.raises(InputError, match=message):
        windowed_order_coupling(range(50), range(50), window=window, hop=hop, max_lag=3)
