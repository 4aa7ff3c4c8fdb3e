"""Rates and gaps from timestamps and counters, as devices and computers really produce them."""

import numpy as np
import pytest

from streamrec.sources.files import timestamps
from streamrec.sources.files.counter import PacketCounter
from streamrec.sources.files.pacing import find_gaps, find_rate
from streamrec.sources.files.timestamps import Timestamps

START = 1_700_000_000.0
ALL = np.arange(30_000)


def exact(index, fs):
    return index / fs


def rounded(index, fs):
    return (START + index / fs).round(3)


def jittered(index, fs):
    return START + index / fs + np.random.default_rng(0).normal(0, 0.002, len(index))


def in_bursts(index, fs, size=12):
    delays = np.random.default_rng(0).exponential(0.01, index[-1] // size + 1)
    return np.maximum.accumulate(START + (index // size + 1) * size / fs + delays[index // size])


def in_half_seconds(index, fs):
    return in_bursts(index, fs, size=120)


def stalling(index, fs):
    times = in_bursts(index, fs)
    for first, rows in ((3000, 100), (9000, 750), (20_000, 3000)):
        times[first:] = np.maximum(times[first:], times[first] + rows / fs)
    return times


CLOCKS = [exact, rounded, jittered, in_bursts, in_half_seconds, stalling]


def paced(times=(), counts=None, stated=None):
    stamps, counter = Timestamps(), None if counts is None else PacketCounter()
    for tracker, values in ((stamps, times), (counter, counts)):
        if tracker:
            for piece in np.array_split(np.asarray(values, float), 23):
                tracker.update(piece)
            tracker.finish()
    stamps.correct_for_losses(counter.lost if counter else {})
    fs, _ = find_rate(stamps, 1.0, stated=stated, given=None)
    return fs, find_gaps(stamps, counter, fs)


def losing(*losses):
    """The indices that are left, and the rows before which samples are missing."""
    index = np.delete(ALL, np.concatenate([np.arange(first, first + n) for first, n in losses]))
    return index, {int(np.searchsorted(index, first)): n for first, n in losses}


@pytest.fixture(autouse=True, params=[8000, 1 << 17])
def _window(request, monkeypatch):
    monkeypatch.setattr(timestamps, "_WINDOW_ROWS", request.param)


@pytest.mark.parametrize("clock", CLOCKS)
def test_jitter_bursts_and_stalls_are_no_gaps(clock):
    for fs in (125, 250, 256, 500, 800, 1000):
        found, gaps = paced(clock(ALL, fs * (1 if clock is exact else 1.0002)))
        assert (found, gaps.missing) == (fs, {})


@pytest.mark.parametrize("fs", [173.61, 499.5, 24414.0625, 333])
def test_an_unusual_rate_is_kept(fs):
    assert paced((ALL / fs).round(7))[0] == pytest.approx(fs, rel=1e-6)


@pytest.mark.parametrize("clock", [exact, rounded])
def test_even_stamps_show_every_lost_sample(clock):
    index, lost = losing((3, 1), (5000, 2), (5010, 12), (7990, 2560), (29_990, 5))
    fs, gaps = paced(clock(index, 256))
    assert (fs, gaps.missing) == (256, lost)


@pytest.mark.parametrize("clock", CLOCKS[2:5])
def test_uneven_stamps_show_lost_packets(clock):
    index, lost = losing((4800, 120), (7920, 2400), (24_000, 600))
    fs, gaps = paced(clock(index, 256))
    assert (fs, list(gaps.missing)) == (256, list(lost))
    assert list(gaps.missing.values()) == pytest.approx(list(lost.values()), abs=5)
    assert "No sample counter" in gaps.notes[0]


@pytest.mark.parametrize("clock", CLOCKS[:5])
@pytest.mark.parametrize(("step_s", "counts"), [(-20, None), (3600, None), (20, ALL % 256), (-0.7, ALL)])
def test_a_step_of_the_clock_is_no_gap(clock, step_s, counts):
    fs, gaps = paced(clock(ALL, 250) + step_s * (ALL >= 12_000), counts)
    assert (fs, gaps.missing) == (250, {})
    assert "Steps of the clock" in gaps.notes[0]


@pytest.mark.parametrize("clock", CLOCKS[:4])
def test_stray_and_absent_stamps_change_nothing(clock):
    times = clock(ALL, 250)
    times[[700, 9000]], times[15_000], times[[0, 20_000]] = 0, 2 * START, np.nan
    fs, gaps = paced(times)
    assert (fs, gaps.missing) == (250, {})


@pytest.mark.parametrize("clock", CLOCKS[:5])
def test_timestamps_tell_how_often_the_counter_went_round(clock):
    index, lost = losing((255, 1), (4800, 3), (7920, 2400), (24_000, 600))
    assert paced(clock(index, 250), index % 256)[1].missing == lost


@pytest.mark.parametrize(
    "count",
    [
        lambda i: i,
        lambda i: i % 256,
        lambda i: i % 128,
        lambda i: 2 * i % 256,
        lambda i: i // 2 % 100 + 101,
        lambda i: i // 12 + 7,
    ],
)
def test_counters_of_every_kind_show_lost_packets(count):
    index, lost = losing((120, 12), (1020, 24), (20_004, 36))
    assert paced(counts=count(index), stated=250)[1].missing == lost


def test_shuffled_repeated_and_restarted_counts_are_no_gaps():
    counts = ALL % 256
    counts[[500, 501]] = counts[[501, 500]]
    assert paced(counts=np.insert(counts, 900, counts[900]), stated=250)[1].missing == {}
    restarted = paced(counts=np.r_[0:5000, 0:9000], stated=250)[1]
    assert (restarted.missing, "starts anew" in restarted.notes[0]) == ({}, True)


@pytest.mark.parametrize("counts", [np.zeros(30_000), np.random.default_rng(0).integers(0, 256, 30_000)])
def test_a_column_that_does_not_count_leaves_it_to_the_timestamps(counts):
    assert paced(ALL / 250 + 2 * (ALL >= 500), counts)[1].missing == {500: 500}


def test_frequent_loss_that_only_the_counter_shows_does_not_bend_the_rate():
    index = ALL[ALL % 40 != 39]
    fs, gaps = paced(in_bursts(index, 256), index % 256)
    assert (fs, sum(gaps.missing.values())) == (256, 749)
