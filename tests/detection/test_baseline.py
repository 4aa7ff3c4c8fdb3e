"""The baseline's kernels, and those of the quality checks, against naive twins."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.detection import quality
from streamrec.detection.baseline import WARM, Baseline, quantiles_of
from streamrec.detection.bridging import Bridge
from streamrec.detection.settings import BaselineSettings
from streamrec.measures.medians import known_median

SETTINGS = BaselineSettings(warmup_s=3, window_s=12, slow_window_s=30, lag_s=4)
ALL = np.ones(2, dtype=bool)


def learnt(rows):
    baseline = Baseline(SETTINGS, 1.0, (1, 2))
    for t, row in enumerate(rows):
        baseline.update(t, row[None], ALL)
    return baseline


def quantiles(baseline, q):
    out = np.empty((2, 1, 2))
    for window in (0, 1):
        quantiles_of(baseline.arrays, window, np.array([0]), float(q), WARM, out[window])
    return out[:, 0]


def naive(rows, q):
    return np.array([np.nanquantile(rows[-size:], q, axis=0) for size in (12, 30)])


def tied_values(seed, steps):
    rows = np.random.default_rng(seed).integers(0, 9, (steps, 2)).astype(float)
    rows[5::4, 1] = np.nan
    return rows


@given(st.integers(0, 99), st.integers(9, 90), st.floats(0, 1))
def test_the_quantiles_are_those_of_the_lagged_windows(seed, steps, q):
    rows = tied_values(seed, steps)
    np.testing.assert_allclose(quantiles(learnt(rows), q), naive(rows[:-4], q), atol=1e-9)


@given(st.integers(0, 99), st.integers(20, 60))
def test_it_learns_on_as_if_a_correction_had_always_been_so(seed, when):
    rows = tied_values(seed, when + 15)
    scaled, taken_back = learnt(rows[:when]), learnt(rows[:when])
    scaled.scale(np.array([[4.0, 0.5]]), before_t=when - 2)
    taken_back.take_back()
    for t in range(when, len(rows)):
        scaled.update(t, rows[t][None], ALL)
        taken_back.update(t, rows[t][None], ALL)
    np.testing.assert_allclose(quantiles(taken_back, 0.7), naive(np.r_[rows[: when - 4], rows[when:-4]], 0.7))
    rows[: when - 2] *= [4, 0.5]
    np.testing.assert_allclose(quantiles(scaled, 0.7), naive(rows[:-4], 0.7))


def test_a_long_window_is_as_exact():
    rows = np.random.default_rng(0).integers(0, 300, (2500, 2)).astype(float)
    baseline = Baseline(BaselineSettings(window_s=700, slow_window_s=1800, lag_s=0), 1.0, (1, 2))
    for t, row in enumerate(rows):
        baseline.update(t, row[None], ALL)
    for q in np.linspace(0, 1, 31):
        np.testing.assert_allclose(
            quantiles(baseline, q), [np.quantile(rows[-n:], q, axis=0) for n in (700, 1800)]
        )


@pytest.mark.parametrize("kind", ["noise", "ties", "drift", "bursts"])
def test_quantiles_that_are_asked_for_at_every_step_stay_exact(kind):
    rng = np.random.default_rng(1)
    noise = rng.normal(size=(1000, 2))
    rows = {
        "noise": noise,
        "ties": np.round(noise * [1, 0.2]),
        "drift": noise.cumsum(axis=0) + np.arange(1000)[:, None] * [1, -1],
        "bursts": noise * np.repeat(rng.choice([0, 1e-3, 1, np.nan], (25, 2)), 40, axis=0),
    }[kind].astype(np.float32)
    settings = BaselineSettings(warmup_s=1, window_s=200, slow_window_s=450, lag_s=0)
    baseline, rows[:, 0] = Baseline(settings, 1.0, (1, 2), quantiles=8), np.nan_to_num(rows[:, 0])
    rows[::100, 1], levels = 0, (0, 0.5, 0.9, 1)
    for t, row in enumerate(rows.astype(float)):
        baseline.update(t, row[None], ALL)
        found = [quantiles(baseline, q) for q in levels]
        if t % 7 == 0:
            windows = [rows[: t + 1][-size:].astype(float) for size in (200, 450)]
            expected = np.array([np.nanquantile(window, levels, axis=0) for window in windows])
            np.testing.assert_allclose(found, expected.swapaxes(0, 1), atol=1e-12)
    expected = [np.nanquantile(rows[-size:], np.linspace(0, 1, 21), axis=0) for size in (200, 450)]
    np.testing.assert_allclose(baseline.summary()[:, :, 0], np.swapaxes(expected, 0, 1), 1e-5, 1e-6)


def test_forgetting_is_by_channel_and_may_need_a_new_warm_up():
    rows = np.repeat(np.arange(20.0)[:, None], 2, axis=1)
    baseline = learnt(rows)
    baseline.forget(np.array([15, -np.inf]))
    np.testing.assert_array_equal(quantiles(baseline, 0.5), [[17, 9.5], [17, 7.5]])
    baseline.forget(np.array([19, -np.inf]))
    assert np.isnan(baseline.medians()).tolist() == [[True, False]]


@pytest.mark.parametrize("warmup_s", [9, 12])
def test_the_warm_up_may_be_most_or_all_of_the_window(warmup_s):
    baseline = Baseline(BaselineSettings(warmup_s=warmup_s, window_s=12, lag_s=0), 1.0, (1, 2))
    for t in range(12):
        baseline.update(t, np.full((1, 2), float(t)), ALL)
    assert baseline.medians().tolist() == [[5.5, 5.5]]


def test_a_summary_restores_the_quantiles():
    settings = BaselineSettings(slow_window_s=900)
    old, new = Baseline(settings, 1.0, (1, 2)), Baseline(settings, 1.0, (1, 2))
    for t, row in enumerate(np.random.default_rng(0).lognormal(size=(1000, 1, 2))):
        old.update(t, row, ALL)
    new.restore(old.summary(), old.steps_known())
    for q in (0.25, 0.5, 0.9):
        np.testing.assert_allclose(quantiles(new, q), quantiles(old, q), rtol=0.08)


@pytest.mark.parametrize("steps", [40, 1000])
def test_restoring_again_and_again_keeps_the_quantiles_of_both_windows(steps):
    baseline = Baseline(BaselineSettings(slow_window_s=900), 1.0, (1, 2))
    rows = np.random.default_rng(0).lognormal(size=(steps, 1, 2))
    rows[:600] *= 3
    for t, row in enumerate(rows):
        baseline.update(t, row, ALL)
    before = {q: quantiles(baseline, q) for q in (0.25, 0.5, 0.9)}
    for _ in range(10):
        baseline.restore(baseline.summary(), baseline.steps_known())
    for q, expected in before.items():
        np.testing.assert_allclose(quantiles(baseline, q), expected, rtol=0.08)


@given(st.integers(0, 99), st.integers(0, 9))
def test_known_median_is_nanmedian(seed, length):
    x = np.random.default_rng(seed).choice([np.nan, 1, 2, 3.5, -np.inf], (length, 2, 3))
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(known_median(x), np.nanmedian(x, axis=0))


def test_the_survey_equals_its_naive_twin():
    raw, notched = np.random.default_rng(0).normal(size=(2, 100, 3))
    raw[20:27, 1], raw[:, 2] = 0.5, raw[:, 2].clip(-1, 1)
    time = np.arange(100)
    waves = np.array([np.cos(0.2 * np.pi * time), np.sin(0.2 * np.pi * time)])
    columns = zip(raw.T.copy(), notched.T.copy(), strict=True)
    out = np.transpose([quality._survey(a, b, waves, np.empty(100)) for a, b in columns])

    def centred(x):
        return x - np.polyval(np.polyfit(time, x, 1), time[:, None])

    rest = centred(notched)
    margin = 0.001 * np.ptp(raw, axis=0)
    railed = (raw <= raw.min(axis=0) + margin) | (raw >= raw.max(axis=0) - margin)
    runs = [np.diff(np.flatnonzero(np.r_[1, np.diff(column), 1])).max() for column in raw.T]
    roughness = np.mean(np.diff(rest, axis=0) ** 2, axis=0) / rest.var(axis=0)
    mains = 2 * np.sum((waves @ rest / 100) ** 2, axis=0)
    expected = [runs, railed.mean(axis=0), centred(raw).var(axis=0), rest.var(axis=0), mains, roughness]
    np.testing.assert_allclose(out, expected)


def test_without_mains_a_short_gap_gets_a_line_and_a_long_one_the_last_value():
    x = np.random.default_rng(0).normal(size=(80, 3))
    x[10:14, 0], x[30:60, 1], x[:3, 2] = np.nan, np.inf, np.nan
    expected = x.copy()
    expected[9:15, 0], expected[30:60, 1], expected[:3, 2] = (
        np.linspace(x[9, 0], x[14, 0], 6),
        x[29, 1],
        x[3, 2],
    )
    assert Bridge(80, 3, 0.25).run(x, np.array([0, 80])).tolist() == [[False, True, False]]
    np.testing.assert_allclose(x, expected)


@pytest.mark.parametrize(("fs", "hop", "hz"), [(256, 256, 50.1), (500, 50, 59.9), (250, 750, 60.0)])
def test_hum_and_its_harmonics_go_on_through_lost_packets(fs, hop, hz):
    phase = 2 * np.pi * hz * np.arange(6 * fs)[:, None] / fs
    hum = 40_000 + 300 * np.sin(phase) + 60 * np.sin(2 * phase + 1)
    x = hum.copy()
    x[np.repeat(np.random.default_rng(0).random(len(x) // 8 + 1) < 0.15, 8)[: len(x)]] = np.nan
    Bridge(fs, 1, 0.25).run(x, np.arange(0, len(x) + 1, hop))
    assert np.sqrt(np.mean((x - hum)[fs:] ** 2)) < 3
