"""Timestamps as real senders make them, against a simulated clock."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.lsl.timing import ReplayCounter, SampleCounter

FS = 256.0


def chunks(seconds=20, size=8):
    """Each chunk holds the true indices of its samples."""
    return list(np.arange(int(seconds * FS) // size * size).reshape(-1, size))


def taken_at(chunk):
    return chunk / FS


def on_time(chunk):
    return chunk[-1] / FS + 0.002


def count(sent, stamps=taken_at, arrival=on_time):
    """How far each sample's index is from the truth, the counters, and the longest wait."""
    counters = Counter()
    counter = SampleCounter(FS, counters)
    blocks, waits, now = [], [0.0], 0.0
    for chunk in sent:
        now = max(now, arrival(chunk))
        settled = counter.update(chunk[:, None].astype("f4"), np.array(stamps(chunk), float), now)
        waits += [now - block.arrived for block in settled]
        blocks += settled
    blocks += counter.flush()
    truth = np.concatenate([block.samples[:, 0] for block in blocks])
    assert np.array_equal(truth, np.concatenate(sent))
    indices = np.concatenate([np.arange(block.index, block.end) for block in blocks])
    assert (np.diff(indices) > 0).all()
    return indices - truth, counters, max(waits)


def jitter(seed, scale_s):
    rng = np.random.default_rng(seed)
    return lambda chunk: on_time(chunk) + rng.exponential(scale_s)


def stamped_when_pushed(arrival):
    """As push_chunk does by default. The arrival and the stamp of a chunk share one draw."""
    memo = {}

    def when(chunk):
        if chunk[0] not in memo:
            memo[chunk[0]] = max(arrival(chunk), next(reversed(memo.values()), 0))
        return memo[chunk[0]]

    return {"arrival": when, "stamps": lambda chunk: when(chunk) - (chunk[-1] - chunk) / FS}


@pytest.mark.parametrize("epoch", [0.0, 5e4, 1.8e9])
def test_a_steady_stream_is_never_held_whatever_its_clock(epoch):
    error, counters, wait = count(chunks(), lambda chunk: epoch + chunk / FS)
    assert (error.any(), counters, wait) == (False, {}, 0)


@pytest.mark.parametrize("scale_s", [0.001, 0.01, 0.04])
@pytest.mark.parametrize("size", [1, 8, 64])
def test_jitter_is_no_gap(size, scale_s):
    error, counters, _ = count(chunks(12, size), **stamped_when_pushed(jitter(size, scale_s)))
    assert not error.any()
    assert not counters


@pytest.mark.parametrize("burst", [12, 128, 256])
def test_bursts_stamped_sample_by_sample_are_no_gap(burst):
    def arrival(chunk):
        return (chunk[0] // burst + 1) * burst / FS + chunk[0] % burst * 1e-5

    assert not count(chunks(12, 1), **stamped_when_pushed(arrival))[0].any()


@pytest.mark.parametrize("stall_s", [0.1, 1.0, 5.0])
@pytest.mark.parametrize("late_stamps", [True, False])
def test_a_stall_that_is_made_up_for_is_no_gap(stall_s, late_stamps):
    def arrival(chunk):
        due = on_time(chunk)
        return max(due, 8 + stall_s + (due - 8) / 20) if due > 8 else due

    timing = stamped_when_pushed(arrival) if late_stamps else {"arrival": arrival}
    assert not count(chunks(), **timing)[0].any()


@pytest.mark.parametrize("step_s", [20.0, -20.0, 1.7e9, 3600.0])
def test_a_clock_step_is_counted_and_is_no_gap(step_s):
    error, counters, wait = count(
        chunks(), lambda chunk: chunk / FS + step_s * (chunk > 2003), jitter(0, 0.01)
    )
    assert not error.any()
    assert counters == {"clock_steps": 1}
    assert wait < 0.5


@pytest.mark.parametrize("wrong", [np.nan, np.inf, 0.0, 1e9, -1e300])
def test_one_wild_timestamp_changes_nothing(wrong):
    assert not count(chunks(), lambda chunk: np.where(chunk == 2003, wrong, 100 + chunk / FS))[0].any()


@pytest.mark.parametrize("ratio", [0.9, 0.999, 1.001, 1.1])
def test_a_true_rate_beside_the_nominal_one_is_no_gap(ratio):
    error, counters, _ = count(
        chunks(), lambda chunk: chunk / FS * ratio, lambda chunk: on_time(chunk) * ratio
    )
    assert not error.any()
    assert not counters


def test_a_sender_far_faster_than_real_time_has_no_gap():
    error, counters, _ = count(chunks(600, 256), **stamped_when_pushed(lambda chunk: on_time(chunk) / 200))
    assert not error.any()
    assert not counters


@pytest.mark.parametrize("lost", [1, 12, 256, 2560])
def test_lost_samples_become_a_gap_of_their_exact_length(lost):
    sent = [chunk + lost * (chunk > 2003) for chunk in chunks()]
    error, counters, _ = count(sent, arrival=jitter(1, 0.003))
    assert not error.any()
    assert not counters


def test_packets_lost_in_quick_succession_are_each_placed():
    sent = [chunk for at, chunk in enumerate(chunks(size=12)) if at not in (150, 152, 153, 157, 300)]
    assert not count(sent, arrival=jitter(2, 0.003))[0].any()


@pytest.mark.parametrize("lost", [64, 2560])
def test_a_loss_shows_through_jitter(lost):
    sent = [chunk + lost * (chunk[0] > 2003) for chunk in chunks()]
    error, _, _ = count(sent, **stamped_when_pushed(jitter(3, 0.005)))
    assert abs(error).max() <= 2


def test_an_outage_during_which_the_clock_was_set_is_measured_by_arrival():
    sent = [chunk + 1280 * (chunk[0] > 2003) for chunk in chunks()]
    error, counters, _ = count(sent, lambda chunk: chunk / FS + 900 * (chunk[0] > 2003))
    assert abs(error).max() <= 1
    assert counters == {"clock_steps": 1}


@given(
    st.lists(
        st.tuples(st.lists(st.floats(), min_size=1, max_size=5), st.floats(0, 3)), min_size=1, max_size=30
    )
)
def test_any_timestamps_leave_every_sample_in_order(pulls):
    sizes = np.cumsum([0] + [len(stamps) for stamps, _ in pulls])
    sent = [np.arange(a, a + len(stamps)) for a, (stamps, _) in zip(sizes, pulls, strict=False)]
    stamps = {int(a): pull[0] for a, pull in zip(sizes, pulls, strict=False)}
    arrivals = dict(zip(stamps, np.cumsum([wait for _, wait in pulls]), strict=True))
    error, _, _ = count(sent, lambda chunk: stamps[chunk[0]], lambda chunk: arrivals[chunk[0]])
    assert 0 <= error.min() <= error.max() <= (2 * max(arrivals.values()) + 0.1 * sizes[-1] + 1) * FS


def test_a_replay_keeps_its_own_indices():
    indices = np.array([5, 6, 7, 900, 901, 10**9])
    blocks = ReplayCounter(FS, 4e5).update(np.zeros((6, 1), "f4"), 4e5 + indices / FS, 0.0)
    assert [(block.index, block.end) for block in blocks] == [(5, 8), (900, 902), (10**9, 10**9 + 1)]


def losing(share, size=12, seconds=6):
    """From the second packet on."""
    rng = np.random.default_rng(4)
    return [
        chunk for at, chunk in enumerate(chunks(seconds, size)) if not at or (at > 1 and rng.random() > share)
    ]


@pytest.mark.parametrize(("size", "share"), [(12, 0.2), (12, 0.5), (12, 0.9), (1, 0.3), (64, 0.3)])
def test_with_exact_timestamps_every_loss_is_placed_from_the_start(size, share):
    assert not count(losing(share, size, seconds=2 if size == 1 else 6), arrival=jitter(0, 0.003))[0].any()


@pytest.mark.parametrize("every", [2, 5])
def test_regular_loss_is_not_taken_for_a_slow_rate(every):
    assert not count([chunk for at, chunk in enumerate(chunks(6, 12)) if at % every != 1])[0].any()


@pytest.mark.parametrize("scale_s", [0.002, 0.008])
@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_loss_from_the_start_shows_through_jitter(share, scale_s):
    sent = losing(share)
    lost = sent[-1][-1] + 1 - sum(map(len, sent))
    error, _, _ = count(sent, **stamped_when_pushed(jitter(5, scale_s)))
    assert abs(error[-1]) <= 0.15 * lost


@pytest.mark.parametrize("ratio", [0.5, 1.3, 2.0])
def test_a_wrong_rate_is_no_loss_where_chunks_are_stamped_when_pushed(ratio):
    late = jitter(6, 0.002)
    assert not count(chunks(6, 12), **stamped_when_pushed(lambda chunk: late(chunk) * ratio))[0].any()


def test_an_irregular_outlet_gives_a_chunk_one_timestamp_and_its_losses_show():
    sent = [chunk for at, chunk in enumerate(chunks(6, 12)) if at not in (40, 70, 71)]
    assert not count(sent, lambda chunk: np.full(len(chunk), on_time(chunk)))[0].any()
