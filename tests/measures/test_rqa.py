import os
import subprocess
import sys
import tracemalloc
from dataclasses import FrozenInstanceError, astuple
from math import log

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from streamrec import InputError, rqa
from streamrec.measures.embedding import delay_embed
from streamrec.measures.rqa.engine import Engine
from streamrec.measures.rqa.window import line_histograms, recurrence_matrix
from tests.measures import naive_rqa as naive
from tests.measures import rqa_cases as cases

NOISE = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=1500))
PAPER = {"dim": 6, "delay": 10, "recurrence_rate": 0.05, "lmin": 4, "vmin": 4}


@settings(max_examples=300)
@given(st.data(), cases.states, cases.options())
def test_measures_equal_the_naive_twin(data, states, options):
    x = data.draw(cases.signals(cases.samples_for(states, options)))
    assert astuple(rqa(x, **options)) == naive.rqa(x, **options)


@settings(max_examples=100)
@given(st.data(), cases.states, cases.options())
def test_matrix_and_histograms_equal_the_naive_twin(data, states, options):
    x = data.draw(cases.signals(cases.samples_for(states, options)))
    found = line_histograms(x, **options)
    lmin, vmin, theiler = (options.pop(key) for key in ("lmin", "vmin", "theiler"))
    matrix, _ = naive.matrix(x, **options)
    np.testing.assert_array_equal(recurrence_matrix(x, **options), matrix, strict=True)
    diagonal, vertical, white = lines = naive.lines(matrix, theiler)
    np.testing.assert_array_equal(
        [found.diagonal, found.vertical, found.white], [np.bincount(k, minlength=states + 1) for k in lines]
    )
    counted = diagonal[diagonal >= lmin], vertical[vertical >= vmin], white
    assert [found.l_entropy, found.v_entropy, found.w_entropy] == pytest.approx(
        [*map(naive.entropy, counted)]
    )


def test_a_matrix_small_enough_to_count_by_eye():
    x = [0, 0, 1, 0, 0]
    result = rqa(x, threshold=0.5)
    assert astuple(result) == (17 / 25, 4 / 12, 2, 2, 16 / 17, 2, 8 / 6, 0.5)
    assert line_histograms(x, threshold=0.5).w_entropy == pytest.approx(log(3) - 2 / 3 * log(2))
    with pytest.raises(FrozenInstanceError):
        result.det = 1


@pytest.mark.parametrize("norm", cases.NORMS)
def test_agrees_with_pyunicorn(norm):
    peer = pytest.importorskip("pyunicorn.timeseries", reason='needs pyunicorn: pip install ".[peers]"')
    metric = "supremum" if norm == "maximum" else norm
    plot = peer.RecurrencePlot(NOISE, dim=6, tau=10, metric=metric, recurrence_rate=0.05, silence_level=2)
    expected = [
        plot.recurrence_rate(),
        plot.determinism(4),
        plot.average_diaglength(4),
        plot.max_diaglength(),
        plot.laminarity(4),
        plot.trapping_time(4),
        plot.mean_recurrence_time(),
    ]
    assert astuple(rqa(NOISE, **PAPER, norm=norm))[:7] == pytest.approx(expected, rel=0.002)
    lines = line_histograms(NOISE, **PAPER, norm=norm)
    assert [lines.l_entropy, lines.v_entropy, lines.w_entropy] == pytest.approx(
        [plot.diag_entropy(4), plot.vert_entropy(4), plot.white_vert_entropy()], rel=0.002
    )


@pytest.mark.parametrize("rate", [0.05, 0.07, 0.29, 0.55, 0.57])
def test_the_threshold_is_the_smallest_that_reaches_the_rate(rate):
    """Times 100 ** 2, some of these rates round to just over a whole number, and some to just under."""
    x = NOISE[:100]
    result = rqa(x, recurrence_rate=rate)
    assert rqa(x, threshold=result.threshold) == result
    assert rqa(x, threshold=np.nextafter(result.threshold, 0)).rr < rate <= result.rr


def test_a_guessed_band_that_misses_still_gives_the_exact_result():
    windows = np.random.default_rng(1).normal(size=(128, 5000))
    options = cases.checked({})
    engine = Engine(options, 128, channels=5000)
    engine.advance(windows)
    missed = np.flatnonzero(engine._statuses["guesses"] > 1)
    assert len(missed) >= 3
    np.testing.assert_array_equal(
        engine.measures().T[missed], [naive.rqa(x, recurrence_rate=0.05) for x in windows.T[missed]]
    )


@pytest.mark.parametrize("norm", cases.NORMS)
@pytest.mark.parametrize("gain", [2.0**-900, 2.0**-520, 2.0**-70, 2.0**70, 2.0**510, 2.0**900])
def test_gain_changes_only_the_threshold(gain, norm):
    *measures, threshold = astuple(rqa(NOISE[:300], **PAPER, norm=norm))
    assert astuple(rqa(NOISE[:300] * gain, **PAPER, norm=norm)) == (*measures, threshold * gain)


def test_distances_that_float64_can_hardly_tell_apart():
    """Here a distance is rounded to a whole multiple of the smallest float64."""
    steps = np.round(3 * NOISE[:150])
    apart = np.round(naive.distances(steps, 3, 2, "euclidean"))
    result = rqa(steps * 5e-324, dim=3, delay=2)
    assert result.threshold / 5e-324 == np.quantile(apart, 0.05, method="inverted_cdf")
    assert result.rr == np.mean(apart <= result.threshold / 5e-324)


def test_embedding_beforehand_gives_the_same():
    x = NOISE[:400].reshape(200, 2)
    assert rqa(delay_embed(x, dim=3, delay=4)) == rqa(x, dim=3, delay=4)


def test_any_array_like_will_do_and_is_left_alone():
    x = np.round(NOISE[:200] * 1000)
    expected = rqa(x.copy())
    x.flags.writeable = False
    for same in (x, x.tolist(), x.astype(">i2"), x.astype(np.float32), np.repeat(x, 2)[::2], x[:, None]):
        assert rqa(same) == expected


@pytest.mark.parametrize("function", [rqa, recurrence_matrix, line_histograms])
@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([], {}, "too short"),
        (NOISE[:51], {"dim": 6, "delay": 10}, "at least 52 samples, and it has 51"),
        (NOISE[None], {}, "1 by 1500, time down"),
        ([1, np.nan, 3], {}, "NaN or infinity, first at sample 1"),
        ([1, 1e308], {}, "Scale it down"),
        (np.zeros((3, 3, 3)), {}, "shape"),
        (NOISE, {"dim": 0}, "dim must be at least 1"),
        (NOISE, {"delay": 1.5}, "delay must be a whole number"),
        (NOISE, {"recurrence_rate": 0.05, "threshold": 1}, "not both"),
        (NOISE, {"threshold_std": 1, "neighbours": 5}, "threshold_std or neighbours, not both"),
        (NOISE, {"threshold_std": -1}, "threshold_std is a distance"),
        (NOISE, {"neighbours": 0.05}, "neighbours must be a whole number"),
        (NOISE, {"neighbours": 1501}, "1,500 states, too few for 1,501 neighbours"),
        (np.zeros((300, 101)), {"dim": 100, "norm": "manhattan"}, "at most 10,000 coordinates"),
        (NOISE, {"recurrence_rate": 5}, "5% is 0.05"),
        (NOISE, {"recurrence_rate": 0}, "above 0"),
        (NOISE, {"threshold": -1}, "at least 0"),
        (NOISE, {"threshold": np.nan}, "finite"),
        (NOISE, {"norm": "euclidian"}, "Did you mean 'euclidean'"),
    ],
)
def test_bad_arguments_are_named(function, x, options, message):
    with pytest.raises(InputError, match=message):
        function(x, **options)


@pytest.mark.parametrize(("name", "value"), [("lmin", 0), ("vmin", 0), ("theiler", -1)])
def test_bad_line_settings_are_named(name, value):
    with pytest.raises(InputError, match=name):
        rqa(NOISE, **{name: value})


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("function", "limit"), [(line_histograms, 100_000), (recurrence_matrix, 20_000)])
def test_a_matrix_past_the_limit_is_refused_before_memory_is_taken(function, limit):
    x = np.zeros(limit + 1)

    def refused():
        with pytest.raises(InputError, match=f"limit is {limit:,} states"):
            function(x)

    assert peak_bytes(refused) < 1e6


@pytest.mark.parametrize("shape", ["flat", "few levels", "flat stretch"])
def test_ties_take_no_more_memory(shape):
    x = cases.signal(shape, 1000, variables=12)
    options = cases.checked({})
    rqa(x[:9])
    assert peak_bytes(lambda: Engine(options, 1000, channels=12).advance(x)) < 1.2 * 12 * Engine.bytes_for(
        1000
    )


def test_works_where_no_cache_can_be_written():
    """Left with the locator for notebooks alone, numba finds no folder, as on a read-only system."""
    script = (
        "import numpy as np; from streamrec.measures.rqa.tiles import scale_for as kernel;"
        "from streamrec.measures.rqa.plan import Plan, allocate;"
        "plan = Plan(2, 1, 2, 1, 1, True, 0, 0.0, 2, 2, 1, False, 0, 2, 1, 1);"
        "memory = allocate(plan, 0, 0, np.eye(2, 1));"
        "print(kernel(tuple(plan), memory, 0.5)[0], kernel.stats.cache_path)"
    )
    environment = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator", "NUMBA_OPT": "0"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert output.split() == ["0.5", "None"]
