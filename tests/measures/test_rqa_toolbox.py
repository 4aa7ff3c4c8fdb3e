"""Cross and joint recurrence, the further measures, and the further ways to say what recurs."""

from dataclasses import astuple
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamrec import (
    InputError,
    SlidingCrossRQA,
    SlidingJointRQA,
    SlidingRQA,
    cross_recurrence_matrix,
    cross_rqa,
    delay_embed,
    joint_recurrence_matrix,
    joint_rqa,
    recurrence_matrix,
    rqa,
)
from streamrec.measures.rqa import small
from tests.measures import naive_rqa as naive
from tests.measures import rqa_cases as cases
from tests.measures.test_rqa import NOISE, peak_bytes

X, Y = NOISE[:400], NOISE[700:1100]
STATES = cases.states | st.just(300)  # Over one block of rows.


def lengths_from(options):
    return {key: options.pop(key) for key in ("lmin", "vmin", "theiler")}


def assert_measures(result, matrix, threshold, lengths):
    assert astuple(result)[:8] == naive.measures(matrix, threshold, **lengths)
    assert astuple(result)[8:] == pytest.approx(naive.extended(matrix, **lengths), rel=1e-9, abs=1e-14)


@settings(max_examples=30)
@given(st.data(), STATES)
def test_one_series_equals_the_naive_twin(data, states):
    options = data.draw(cases.any_rule(states))
    x, lengths = data.draw(cases.signals(cases.samples_for(states, options))), lengths_from(options)
    matrix, threshold = naive.matrix(x, **options)
    np.testing.assert_array_equal(recurrence_matrix(x, **options), matrix, strict=True)
    result = rqa(x, **options, **lengths, extended=True)
    assert_measures(result, matrix, threshold, lengths)
    assert astuple(rqa(x, **options, **lengths)) == astuple(result)[:8]


@settings(max_examples=60)
@given(st.data(), STATES, STATES)
def test_cross_equals_the_naive_twin(data, rows, columns):
    options = data.draw(cases.any_rule(columns))
    sizes = cases.samples_for(rows, options), cases.samples_for(columns, options)
    x, y = np.split(data.draw(cases.signals(sum(sizes))), sizes[:1])
    lengths = lengths_from(options)
    matrix, threshold = naive.matrix(x, y, **options)
    np.testing.assert_array_equal(cross_recurrence_matrix(x, y, **options), matrix, strict=True)
    result = cross_rqa(x, y, **options, **lengths, extended=True)
    assert_measures(result, matrix, threshold, lengths)
    assert astuple(cross_rqa(x, y, **options, **lengths)) == astuple(result)[:8]
    with patch("streamrec.measures.rqa.window.TILED_STATES", 1):
        assert cross_rqa(x, y, **options, **lengths, extended=True) == result
        assert astuple(cross_rqa(x, y, **options, **lengths)) == astuple(result)[:8]


@settings(max_examples=30)
@given(st.data(), STATES)
def test_joint_equals_the_naive_twin(data, states):
    of_x, of_y = (data.draw(cases.any_rule(states)) for _ in "xy")
    lengths, _ = lengths_from(of_x), lengths_from(of_y)
    samples = max(cases.samples_for(states, own) for own in (of_x, of_y))
    x, y = (data.draw(cases.signals(samples)) for _ in "xy")
    pairs = {key: (of_x.get(key), of_y.get(key)) for key in of_x | of_y}
    matrix, threshold = naive.joint_matrix(x, y, of_x, of_y)
    np.testing.assert_array_equal(joint_recurrence_matrix(x, y, **pairs), matrix, strict=True)
    result = joint_rqa(x, y, **pairs, **lengths, extended=True)
    assert_measures(result, matrix, threshold, lengths)
    assert astuple(joint_rqa(x, y, **pairs, **lengths)) == astuple(result)[:8]
    with patch("streamrec.measures.rqa.window.TILED_STATES", 1):
        assert astuple(joint_rqa(x, y, **pairs, **lengths)) == astuple(result)[:8]


@settings(max_examples=30)
@given(st.data(), STATES, cases.options(), st.sampled_from([1, 7, 65]))
def test_cross_is_exact_as_it_slides_and_in_both_orders_of_a_small_window(data, states, options, hop):
    window = cases.samples_for(states, options)
    x, y = np.split(data.draw(cases.signals(2 * (window + 9 * hop)))[:, 0], 2)
    results = SlidingCrossRQA(window=window, hop=hop, **options).update(x, y)
    x, y = x[-window:], y[-window:]
    assert results[-1] == cross_rqa(x, y, **options)
    ends, usable = np.array([2 * window]), np.ones((1, 1), bool)
    both = small.measures(cases.checked(options), np.r_[y, x][None], ends, 2 * window, usable, cross=True)
    assert tuple(both.flat) == astuple(results[-1]) + astuple(cross_rqa(y, x, **options))


def test_a_series_with_itself_gives_its_own_measures():
    assert cross_rqa(X, X, dim=3, theiler=1) == joint_rqa(X, 4 * X, dim=3) == rqa(X, dim=3)
    assert cross_rqa(X, X).l_max == len(X)


def test_cross_takes_an_embedding_for_each():
    x, y = delay_embed(X, dim=2, delay=3), delay_embed(Y, dim=2, delay=7)
    assert cross_rqa(X, Y, dim=2, delay=(3, 7)) == cross_rqa(x, Y, dim=[1, 2], delay=7) == cross_rqa(x, y)


def test_drift_gives_a_negative_trend():
    steady, drifting = (rqa(NOISE + np.linspace(0, rise, 1500), extended=True).trend for rise in (0, 30))
    assert drifting < -10 * abs(steady)


@pytest.mark.parametrize("rule", [{}, {"threshold_std": 0.4}, {"neighbours": 9}])
@pytest.mark.parametrize("gain", [2.0**-900, 2.0**900])
def test_gain_changes_only_the_threshold(rule, gain):
    *measures, threshold = astuple(cross_rqa(X, Y, dim=3, **rule))
    assert astuple(cross_rqa(X * gain, Y * gain, dim=3, **rule)) == (*measures, threshold * gain)


def peer_measures(plot):
    return {
        "rr": plot.recurrence_rate(),
        "lam": plot.laminarity(),
        "tt": plot.trapping_time(),
        "w_mean": plot.mean_recurrence_time(),
        "v_max": plot.max_vertlength(),
        "w_max": plot.max_white_vertlength(),
        "v_entropy": plot.vert_entropy(),
    }


def test_agrees_with_pyunicorn():
    peer = pytest.importorskip("pyunicorn.timeseries", reason='needs pyunicorn: pip install ".[peers]"')
    ours, theirs = {"dim": 3, "delay": 4}, {"dim": 3, "tau": 4, "metric": "euclidean", "silence_level": 2}
    each = {"dim": (3, 2), "threshold_std": (1.5, 0.9)}
    for plot, result in (
        (
            peer.RecurrencePlot(X, **theirs, threshold_std=0.8),
            rqa(X, **ours, threshold_std=0.8, extended=True),
        ),
        (
            peer.RecurrencePlot(X, **theirs, local_recurrence_rate=20.5 / 391),
            rqa(X, **ours, neighbours=20, extended=True),
        ),
        (
            peer.JointRecurrencePlot(
                X, Y, **each, tau=(4, 5), metric=("manhattan", "supremum"), silence_level=2
            ),
            joint_rqa(X, Y, **each, delay=(4, 5), norm=("manhattan", "maximum"), extended=True),
        ),
    ):
        plot.N = len(plot.recurrence_matrix())
        expected = peer_measures(plot)
        assert {name: getattr(result, name) for name in expected} == pytest.approx(expected, rel=1e-6)
    cross = peer.CrossRecurrencePlot(X, Y[:300], **theirs, threshold=2).recurrence_matrix()
    np.testing.assert_array_equal(cross_recurrence_matrix(X, Y[:300], **ours, threshold=2), cross)


@pytest.mark.parametrize(
    "options",
    [{}, {"threshold": 2, "norm": "manhattan"}, {"threshold_std": 1}, {"neighbours": 9}, {"extended": True}],
)
@pytest.mark.parametrize(
    ("kind", "function", "delay"),
    [
        (SlidingRQA, rqa, 2),
        (SlidingCrossRQA, cross_rqa, 2),
        (SlidingCrossRQA, cross_rqa, (2, 3)),
        (SlidingJointRQA, joint_rqa, (2, 3)),
    ],
)
def test_sliding_equals_each_window_alone(kind, function, delay, options):
    streams, options = (
        NOISE.reshape(2, -1, 2)[: 1 if function is rqa else 2].copy(),
        options | {"delay": delay},
    )
    streams[-1, 199, 1] = np.nan  # The last sample of a window.
    sliding = kind(window=100, hop=10, dim=3, **options)
    chunks = np.split(streams, [1, 1, 130, 131, 300], axis=1)
    results = [astuple(result) for chunk in chunks for result in sliding.update(*chunk)]
    assert len(results) == 28
    for k, result in enumerate(results):
        if 10 <= k < 20:
            assert np.isnan(result).all()
            assert len(result) == len(results[0])
        else:
            assert result == astuple(function(*streams[:, 10 * k : 10 * k + 100], dim=3, **options))


def test_a_chunk_that_is_refused_loses_nothing():
    sliding = SlidingCrossRQA(window=400, hop=1)
    with pytest.raises(InputError, match="no distance"):
        sliding.update(X, np.c_[Y, Y])
    sliding.update(X[:9], Y[:9])
    with pytest.raises(InputError, match="equally many"):
        sliding.update(X[9:], Y[10:])
    with pytest.raises(InputError, match="y has 2 columns, but the first had 1"):
        sliding.update(X, np.c_[Y, Y])
    assert sliding.update(X[9:], Y[9:]) == [cross_rqa(X, Y)]


@pytest.mark.parametrize("function", [cross_rqa, joint_rqa])
def test_progress_rises_to_one(function):
    shares = []
    function(NOISE, NOISE[::-1], neighbours=9, progress=shares.append)
    assert len(shares) > 5
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1


@pytest.mark.parametrize("function", [cross_rqa, joint_rqa])
def test_long_series_take_little_memory_and_can_be_stopped(function):
    x, y = cases.signal("noise", 200_000, variables=2).T

    def stop(share):
        raise KeyboardInterrupt

    def stopped():
        with pytest.raises(KeyboardInterrupt):
            function(x, y, threshold=0.01, progress=stop)

    function(X, Y, extended=True)
    assert peak_bytes(stopped) < 300 * len(x)


@pytest.mark.parametrize(
    ("function", "x", "y", "options", "message"),
    [
        (cross_rqa, X, [1, np.nan], {}, "y holds NaN"),
        (cross_rqa, X, Y[:3], {"dim": 3}, "y is too short"),
        (cross_rqa, X, np.c_[Y, Y], {}, "x have 1 coordinates and those of y have 2"),
        (cross_rqa, X, Y[:9], {"neighbours": 10}, "y has 9 states, too few"),
        (cross_rqa, X, Y, {"threshold": (1, 2)}, "threshold must be a finite number"),
        (cross_rqa, X, Y, {"extended": "yes"}, "True or False"),
        (cross_recurrence_matrix, np.zeros(100_001), np.zeros(4000), {}, "100,001 by 4,000"),
        (joint_rqa, X, Y[1:], {}, "x has 400 samples and y has 399"),
        (joint_rqa, X, Y, {"dim": (1, 2, 3)}, "a pair for x and y, not 3"),
        (joint_rqa, X, Y, {"threshold": (1, None), "neighbours": 5}, "not both"),
        (joint_rqa, X, Y, {"dim": (1, 9), "neighbours": (399, 5)}, "392 states, too few"),
        (joint_recurrence_matrix, np.zeros(20_001), np.zeros(20_001), {}, "limit is 20,000 states"),
    ],
)
def test_bad_arguments_are_named(function, x, y, options, message):
    with pytest.raises(InputError, match=message):
        function(x, y, **options)
