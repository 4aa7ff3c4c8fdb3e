from types import SimpleNamespace

import numpy as np
import pytest

from streamrec.monitor import stream_clock as module
from streamrec.monitor.stream_clock import StreamClock

EPOCH = 1.8e9


@pytest.fixture
def now(monkeypatch):
    now = SimpleNamespace(s=0.0)
    monkeypatch.setattr(module, "clock", SimpleNamespace(now=lambda: now.s, unix_time=lambda at: EPOCH + at))
    return now


def listen(now, *, seconds, speed=1.0, jitter_s=0.0, stamp_error_s=None):
    """A clock after `seconds` of blocks, and the last stream time."""
    clock, delays = StreamClock(), np.random.default_rng(0).uniform(0, jitter_s, seconds * 4)
    for step, delay in enumerate(delays):
        taken = (step + 1) / 4
        now.s = max(now.s, taken + delay)
        clock.observe(taken * speed, now.s, None if stamp_error_s is None else EPOCH + taken + stamp_error_s)
    return clock, seconds * speed


@pytest.mark.parametrize("speed", [0.998, 1.002])
def test_a_rate_that_is_slightly_off_does_not_add_up(now, speed):
    clock, t = listen(now, seconds=3600, speed=speed, jitter_s=0.3)
    assert clock.unix_time(t) == pytest.approx(EPOCH + 3600, abs=0.08)
    assert clock.speed == 1


@pytest.mark.parametrize("speed", [0.5, 200])
def test_a_rate_that_is_far_off_is_measured(now, speed):
    clock, t = listen(now, seconds=20, speed=speed)
    assert clock.settled
    assert clock.speed == pytest.approx(speed)
    assert clock.unix_time(t - speed) == pytest.approx(EPOCH + 19, abs=0.01)


@pytest.mark.parametrize(
    ("error_s", "counted_s"), [(-0.5, -0.5), (20, 0), (-EPOCH, 0), (np.nan, 0), (1e300, 0)]
)
def test_the_senders_stamp_counts_only_where_it_roughly_agrees(now, error_s, counted_s):
    clock, t = listen(now, seconds=10, stamp_error_s=error_s)
    assert clock.unix_time(t) == pytest.approx(EPOCH + 10 + counted_s, abs=0.01)


@pytest.mark.parametrize("seconds", [1, 2, 3, 4, 5])
def test_a_fast_replay_has_true_times_from_its_start(now, seconds):
    clock, t = listen(now, seconds=seconds, speed=200)
    assert clock.unix_time(t - 20) == pytest.approx(EPOCH + seconds - 0.1, abs=0.01)


def test_a_burst_at_the_start_is_not_taken_for_a_fast_replay(now):
    clock = StreamClock()
    for step in range(1, 49):
        clock.observe(step / 8, 0.8 + step / 1000)
    for step in range(1, 21):
        now.s = 0.85 + step / 8
        clock.observe(6 + step / 8, now.s)
    assert clock.unix_time(8.5) == pytest.approx(EPOCH + now.s, abs=0.01)


def test_a_block_that_was_held_up_keeps_its_time(now):
    clock, t = listen(now, seconds=10)
    now.s = 14
    clock.observe(t + 0.25, now.s)
    assert clock.unix_time(t + 0.25) == pytest.approx(EPOCH + 10.25, abs=0.01)


def test_samples_of_a_link_that_catches_up_keep_their_times(now):
    clock, t = listen(now, seconds=30, speed=0.5)
    for step in range(1, 61):
        clock.observe(t + step / 4, now.s)
    assert clock.unix_time(t + 1) == pytest.approx(EPOCH + t + 1, abs=0.01)
