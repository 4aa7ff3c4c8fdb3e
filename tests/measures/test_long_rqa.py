import io
import signal
import threading
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamrec import InputError, SlidingRQA, rqa
from streamrec.measures.rqa import tiles
from streamrec.measures.rqa.progress import reporting
from tests.measures import naive_rqa as naive
from tests.measures import rqa_cases as cases
from tests.measures.test_rqa import PAPER, peak_bytes

LONG = cases.signal("rhythm", 20_100)


def in_tiles(x, options, threads, margin=4):
    plan = cases.checked(options).plan(*x.shape)
    return tuple(tiles.measures(plan, x, lambda share: None, threads, margin))


@settings(max_examples=50)
@given(st.data(), cases.states | st.just(400), cases.options(), st.integers(1, 3), st.sampled_from([4, 0.01]))
def test_tiles_equal_the_naive_twin(data, states, options, threads, margin):
    """With the narrow margin, the first band misses the threshold."""
    x = data.draw(cases.signals(cases.samples_for(states, options)))
    assert in_tiles(x, options, threads, margin) == naive.rqa(x, **options)


@pytest.mark.parametrize("shape", ["walk", "tenths", "flat stretch"])
def test_the_number_of_threads_changes_nothing(shape):
    x, options = cases.signal(shape, 2500), PAPER | {"vmin": 70}
    assert {in_tiles(x, options, threads) for threads in (1, 2, 5)} == {astuple(rqa(x, **options))}


def test_a_long_series_gives_what_the_whole_matrix_gives_and_tells_its_progress():
    shares = []
    found = rqa(LONG, **PAPER, progress=shares.append)
    assert [found] == SlidingRQA(window=len(LONG), hop=1, **PAPER).update(LONG)
    assert len(shares) > 10
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1


def test_extending_a_long_series_changes_none_of_its_measures():
    options, shares = {"dim": 2, "recurrence_rate": 0.002, "vmin": 3}, []
    extended = rqa(LONG, **options, extended=True, progress=shares.append)
    assert astuple(extended)[:8] == astuple(rqa(LONG, **options))
    assert shares == sorted(shares)


def test_ctrl_c_stops_a_million_states_which_take_little_memory():
    x, before = cases.signal("noise", 1_000_000), set(threading.enumerate())

    def interrupted():
        with pytest.raises(KeyboardInterrupt):
            rqa(x, threshold=0.1, progress=lambda share: signal.raise_signal(signal.SIGINT))

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    try:
        assert peak_bytes(interrupted) < 1e9
    finally:
        signal.signal(signal.SIGINT, handler)
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (10_000_001, {}, "limit is 10,000,000 states"),
        (1_000_000, {"vmin": 50_000}, "Lower vmin"),
        (9, {"progress": "yes"}, "progress must be True, False or a function"),
    ],
)
def test_what_cannot_be_done_is_refused(samples, options, message):
    with pytest.raises(InputError, match=message):
        rqa(np.zeros(samples), **options)


@pytest.mark.parametrize(
    ("progress", "terminal", "after_s", "drawn"),
    [(True, True, 0, True), (True, True, 600, False), (True, False, 0, False), (False, True, 0, False)],
)
def test_a_bar_is_drawn_only_for_a_long_run_on_a_terminal(monkeypatch, progress, terminal, after_s, drawn):
    stderr = io.StringIO()
    stderr.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stderr)
    monkeypatch.setenv("TERM", "xterm")
    with reporting(progress, "RQA", after_s) as report:
        report(0.5)
    assert "50%" in stderr.getvalue() if drawn else not stderr.getvalue()
