import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec import InputError, ordinal_patterns
from streamrec.measures.ordinal.coupling import order_recurrence_rate
from streamrec.measures.ordinal.order_plot import delay_from_period, dominant_period, order_recurrence_matrix
from tests.measures import naive_ordinal as naive


@given(st.integers(0, 999), st.integers(2, 4), st.integers(1, 3), st.integers(1, 12))
def test_both_forms_follow_their_equations(seed, dim, delay, max_lag):
    x, y = naive.awkward(seed, 40, 2).T
    px, py = naive.patterns(x, dim, delay), naive.patterns(y, dim, delay)
    square = order_recurrence_matrix(x, y[:-3], dim=dim, delay=delay)
    assert square.tolist() == [[a == b for b in py[:-3]] for a in px]
    lagged = order_recurrence_matrix(x, y, dim=dim, delay=delay, max_lag=max_lag)
    lags = range(-max_lag, max_lag + 1)
    assert lagged.tolist() == [
        [px[t] == py[t + lag] for lag in lags] for t in range(max_lag, len(px) - max_lag)
    ]
    assert (lagged.sum(axis=0) == order_recurrence_rate(x, y, dim=dim, delay=delay, max_lag=max_lag)).all()


@pytest.mark.parametrize("max_lag", [None, 10_000])
def test_a_plot_past_the_limit_is_refused_before_memory_is_taken(max_lag):
    x = np.zeros(50_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 400,000,000"):
            order_recurrence_matrix(x, x, max_lag=max_lag)
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("period", [2, 3.3, 25.6, 121, 700])
def test_the_period_is_found_under_noise_and_trend(period):
    t = np.arange(6000)
    x = np.cos(2 * np.pi * t / period) + np.random.default_rng(0).normal(size=len(t)) + t / 50
    assert dominant_period(x) == pytest.approx(period, rel=0.02)


def test_a_range_of_periods_passes_over_stronger_slow_waves():
    t = 2 * np.pi * np.arange(6000)
    x = 10 * np.sin(t / 200) + np.sin(t / 25)
    assert dominant_period(x) == pytest.approx(200, rel=0.02)
    assert dominant_period(x, shortest=10, longest=50) == pytest.approx(25, rel=0.02)


def test_the_delay_makes_the_six_patterns_of_a_sine_equally_frequent():
    x = np.sin(2 * np.pi * np.arange(12_040) / 60 + 0.01)
    period = dominant_period(x)
    assert (delay_from_period(period), delay_from_period(period, dim=2), delay_from_period(1)) == (20, 15, 1)
    assert set(np.bincount(ordinal_patterns(x, delay=20))) == {2000}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dominant_period([1, 2, 1]), "too short"),
        (lambda: dominant_period(np.ones(99)), "constant"),
        (lambda: dominant_period(np.sin(range(99)), shortest=9, longest=8), "no peak"),
        (lambda: delay_from_period(0), "period must be above 0"),
        (lambda: order_recurrence_matrix(range(9), range(2)), "y is too short"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
