from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.monitor.sequencer import Sequencer
from streamrec.stream import Block

FS = 100


def block(index, arrived, *, size=10, take=0):
    """Samples that depend on their index, and on which `take` of the sender they belong to."""
    values = (index % 100_003 + np.arange(size) + take / 4)[:, None]
    return Block(index, values.astype(np.float32), arrived=1000 + arrived)


class Line:
    """A timeline that has had `seconds` of signal in real time."""

    def __init__(self, seconds=30, first=0, **options):
        self.counters = Counter()
        self.timeline = Sequencer(FS, self.counters, **options)
        for step in range(seconds * 10):
            self.place(first + step * 10, (step + 1) / 10)

    def place(self, index, arrived, **options):
        return [placed.block.index for placed in self.timeline.place(block(index, arrived, **options))]

    @property
    def faults(self):
        return {name: count for name, count in self.counters.items() if name != "samples"}


def test_stream_time_is_the_senders_index_also_when_joining_late():
    line = Line(1, first=8_640_000)
    assert line.timeline.t == 86_401
    assert line.faults == {}


@pytest.mark.parametrize("first", [1_700_000_000_000, 2**63, -5000])
def test_a_first_index_that_is_no_count_starts_at_zero(first):
    assert Line(1, first=first).timeline.t == 1


def test_duplicate_late_and_missing_are_told_apart():
    line = Line()
    assert line.place(2990, 30.01) == []
    assert line.place(3020, 30.3) == [3020]
    assert line.place(3000, 30.31) == []
    assert line.place(500, 30.32) == []
    assert line.place(3030, 30.4) == [3030]
    assert line.faults == {"duplicate_blocks": 2, "late_blocks": 1, "gaps": 1, "missing_samples": 20}


def test_a_block_that_overlaps_gives_its_new_samples():
    line = Line()
    (placed,) = line.timeline.place(block(2995, 30.1))
    assert placed.block.index == 3000
    assert placed.block.samples[:, 0].tolist() == [3000, 3001, 3002, 3003, 3004]


def test_a_long_burst_that_is_sent_again_is_no_restart():
    line = Line()
    line.timeline.described()
    assert [line.place(index, 32 + index / 1e5) for index in range(500, 3000, 10)] == [[]] * 250
    assert line.place(3000, 32.1) == [3000]
    assert line.faults == {"duplicate_blocks": 250}


def test_an_outage_keeps_its_length():
    line = Line()
    assert line.place(63_000, 630.1) == [63_000]
    assert line.faults == {"gaps": 1, "missing_samples": 60_000}


def test_an_announced_restart_is_placed_by_the_clock_at_once():
    line = Line()
    line.timeline.described()
    (placed,) = line.timeline.place(block(0, 37.1, take=1))
    assert (placed.block.index, placed.restart) == (3700, True)
    assert line.place(10, 37.2, take=1) == [3710]


@pytest.mark.parametrize(("seconds", "blocks_until_known"), [(30, 11), (5, 2)])
def test_an_unannounced_restart_loses_no_sample(seconds, blocks_until_known):
    line = Line(seconds)
    placed = [line.place(10 * n, seconds + 2.1 + 1.001 * n / 10, take=1) for n in range(blocks_until_known)]
    assert placed[-1] == [(seconds + 2) * FS + 10 * n for n in range(blocks_until_known)]
    assert line.faults == {"restarts": 1}


def test_a_counter_that_wraps_leaves_no_gap():
    line = Line()
    placed = [index for n in range(20) for index in line.place(10 * n, 30.15 + n / 10, take=1)]
    assert placed == list(range(3000, 3200, 10))


@pytest.mark.parametrize("index", [4000, 10**9, 2**64 - 11])
def test_one_wild_index_costs_one_block(index):
    line = Line()
    assert line.place(index, 30.1) == []
    assert line.place(3010, 30.2) == [3010]
    assert line.faults == {"stray_blocks": 1, "gaps": 1, "missing_samples": 10}


def test_a_count_that_jumps_absurdly_and_goes_on_is_followed_by_the_clock():
    line = Line()
    assert line.place(10**15, 30.1) + line.place(10**15 + 10, 30.2) == [3000, 3010]
    assert line.faults == {"index_jumps": 1}


def test_a_gap_in_a_fast_replay_is_believed():
    line = Line(0)
    for n in range(20):
        line.place(1000 * n, n / 20, size=1000)
    assert line.place(20_000 + 60_000, 4.0, size=1000) == [80_000]


def test_a_recording_is_believed_whatever_its_gaps():
    assert Line(1, trusted=True).place(10**9, 1.1) == [10**9]


def test_another_device_continues_stream_time():
    before = Line()
    after = Sequencer(250, Counter(), after=before.timeline)
    (placed,) = after.place(block(123, 35.1, size=25))
    assert placed.block.index == 35 * 250


@given(
    st.lists(
        st.tuples(
            st.integers(-30, 30) | st.sampled_from([0, 0, 0, -3000, 10**6, 2**62]),
            st.integers(0, 40),
            st.sampled_from([0, 0.1, 2, 50]),
            st.integers(0, 1),
        ),
        max_size=60,
    )
)
def test_whatever_came_before_time_moves_forward_and_a_sound_sender_is_heard(moves):
    timeline, index, now, end = Sequencer(FS, Counter()), 0, 0.0, 0
    for jump, size, pause_s, take in [*moves, *[(0, 10, 0.1, 2)] * 15]:
        index, now = max(0, index + jump), now + pause_s
        placed = timeline.place(block(index, now, size=size, take=take))
        index += size
        for each in placed:
            assert each.block.index >= end
            end = each.block.end
    assert placed
