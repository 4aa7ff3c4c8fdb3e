"""What only a live monitor can know of a link: its rate, its delay, its outages and its sender's restarts."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest

from streamrec.detection import subjects
from streamrec.detection.detector import Detector
from streamrec.monitor.detector_runner import Restarts
from streamrec.monitor.outages import Outages
from streamrec.monitor.pace import Pace
from streamrec.runtime import clock
from streamrec.sinks.liveness import Liveness
from streamrec.web.health import health
from tests.monitor.doubles import FS, INFO, QUICK, Sender, eeg, monitoring


class Episodes(list):
    """Of a condition: each (start, its notice, end, its notice), by the clock."""

    def follow(self, condition, now):
        is_open = bool(self) and self[-1][2] is None
        if condition.fault and not is_open:
            self.append((now, condition.fault, None, None))
        elif is_open and not condition.fault:
            self[-1] = (*self[-1][:2], now, condition.recovery)


def paced(course, stamp=None, *, block_s=0.25, jitter_s=0.2):
    """`course` pairs moments with the stream time sent by then. `stamp(t, now)` is a timestamp."""
    moments, times = zip(*course, strict=True)
    ends = np.arange(times[0] + block_s, times[-1], block_s)
    sent = np.interp(ends, times, moments)
    arrivals = np.maximum.accumulate(sent + np.random.default_rng(0).uniform(0, jitter_s, len(ends)))
    pace, episodes = Pace(), Episodes()
    pace.restart(250)
    for t, left, now in zip(ends.tolist(), sent.tolist(), arrivals.tolist(), strict=True):
        pace.heard(now, t, stamp and now - stamp(t, left))
        episodes.follow(pace, now)
    return episodes


def counted(t, now):
    return t


def when_sent(t, now):
    return now


@pytest.mark.parametrize("stamp", [None, when_sent, lambda t, now: now - 3600])
@pytest.mark.parametrize(("speed", "within_s"), [(4, 12), (1.25, 16), (0.8, 18), (0.5, 15)])
def test_a_wrong_rate_is_one_episode_that_names_the_rate_and_ends(speed, within_s, stamp):
    ((start, fault, end, _),) = paced([(0, 0), (60, 60 * speed), (120, 60 * speed + 60)], stamp)
    assert (start < within_s, 60 < end < 90, "--fs" in fault.message) == (True, True, True)
    assert fault.evidence[0].value == pytest.approx(250 * speed, rel=0.05)


STEADY = [(0, 0), (900, 900)]
BACKLOG = [(0, 0), (40, 40), (100, 40.25), (160, 160), (200, 200)]


@pytest.mark.parametrize(
    ("course", "stamp", "options"),
    [
        pytest.param(STEADY, counted, {"jitter_s": 2.5}, id="jitter"),
        pytest.param(STEADY, None, {"jitter_s": 1, "block_s": 1.5}, id="large blocks"),
        pytest.param([(0, 0), (900, 922)], when_sent, {}, id="256 Hz for 250"),
        pytest.param([(0, 0), (3000, 2985)], counted, {}, id="slow oscillator"),
        pytest.param([(0, 0), (60, 600)], counted, {}, id="fast replay"),
        pytest.param([(0, 0), (60, 600)], lambda t, now: t - 1e8, {}, id="fast replay of an old recording"),
        pytest.param(BACKLOG, None, {}, id="backlog"),
        pytest.param([(0, 0), (40, 40), (60, 40.25), (100, 80.25)], when_sent, {}, id="pause"),
        pytest.param(STEADY, lambda t, now: t - 20 * (t > 50), {}, id="clock set back"),
        pytest.param(STEADY, lambda t, now: t + 30, {}, id="clock ahead"),
        pytest.param(STEADY, lambda t, now: t - 3600, {}, id="time zone"),
        pytest.param(STEADY, lambda t, now: 0, {}, id="clock stands still"),
    ],
)
def test_what_hides_no_seizure_raises_nothing(course, stamp, options):
    assert paced(course, stamp, **options) == []


@pytest.mark.parametrize("clock_error_s", [0, 30, -3600])
def test_samples_that_fall_behind_are_late_until_they_have_caught_up(clock_error_s):
    course = [(0, 0), (90, 60), (590, 560), (620, 620), (650, 650)]
    ((start, fault, end, recovery),) = paced(course, lambda t, now: t + clock_error_s)
    assert (15 < start < 25, 615 < end < 625, recovery.interrupted) == (True, True, False)
    assert "s late" in fault.message


def test_a_backlog_with_timestamps_is_late_and_has_no_wrong_rate():
    ((_, fault, end, _),) = paced(BACKLOG, counted)
    assert (fault.evidence[0].measure, 155 < end < 165) == ("late_s", True)


def test_a_constant_delay_is_reported_and_then_taken_for_the_senders_clock():
    ((start, fault, end, recovery),) = paced(STEADY, lambda t, now: t - 30)
    assert (start < 3, 120 < end < 130, recovery.interrupted) == (True, True, True)
    assert ("30 s late" in fault.message, "clock" in recovery.message) == (True, True)


def test_a_clock_that_is_put_right_ends_the_episode():
    ((_, _, end, recovery),) = paced(STEADY, lambda t, now: t - 30 * (t < 50))
    assert (50 < end < 56, recovery.interrupted) == (True, False)


def outages_of(sends, *, held_s=0.0, replay=False):
    """Two minutes of packets of 0.05 s, of which those arrive for which `sends(number)` holds."""
    outages, episodes, received_at, lag = Outages(0.0), Episodes(), 0.0, round(held_s * 20)
    for number in range(2400):
        now = (number + 1) / 20
        received_at = now if sends(number) else received_at
        if (due := number - lag * (number >= 200)) >= 200 * (number >= 200) and sends(due):
            outages.heard((due + 1) / 20, due / 20, (due + 1) / 20, replay=replay)
        outages.tick(now, received_at=received_at)
        episodes.follow(outages, now)
    return episodes


@pytest.mark.parametrize(
    ("every", "held_s", "words"),
    [(4, 0, "7"), (24, 0, "9"), (24, 2, "9"), (56, 2, "9"), (90, 0, "No samples for 3 s.")],
)
def test_a_slow_link_is_one_episode_with_a_true_message(every, held_s, words):
    ((start, fault, end, _),) = outages_of(lambda n: not 200 <= n < 1400 or n % every == 0, held_s=held_s)
    assert (13 <= start < 20, 85 < end < 100) == (True, True)
    assert fault.message.startswith(words)


def flapping(number):
    return number >= 1400 or number % 200 < 120


def test_a_link_that_flaps_is_one_episode_from_its_second_outage_on():
    (_, _, first_end, _), (_, fault, end, _) = outages_of(flapping)
    assert (first_end, end) == pytest.approx((11, 90), abs=0.2)
    assert "keeps failing" in fault.message


def test_the_gaps_of_a_replay_stay_apart_and_a_few_lost_packets_raise_nothing():
    assert len(outages_of(flapping, replay=True)) == 7
    assert outages_of(lambda n: n % 10 and not 500 < n < 550) == []


@pytest.mark.parametrize(
    ("lives_s", "course"),
    [
        ([20, 20, 20, 100], [(40, 120)]),
        ([40, 40, 40, 100], [(80, 180)]),
        ([20, 100, 20, 100], []),
        ([70] * 4, []),
    ],
)
def test_restarts_count_while_they_cut_the_watching_short(lives_s, course):
    restarts, episodes, t = Restarts(), Episodes(), 0
    for life_s in lives_s:
        restarts.restarted(t)
        for second in range(life_s):
            restarts.analysed(t, t := t + 1, watched=second >= 30)
            episodes.follow(restarts, t)
    assert [(fault.t, recovery.t) for _, fault, _, recovery in episodes] == course


async def play(sender, start_s, stop_s, *, speed=1.0, zero=None, **options):
    """Send a block for each second. `zero` is the Unix time of sample 0."""
    for t in range(start_s, stop_s):
        await asyncio.sleep(1 / speed)
        sender.send(replace(eeg(t, t + 1, **options), time=zero and zero + t))


def strict(seen):
    _, heard = Liveness().update(seen.statuses[-1].model_copy(update={"time": None}))
    return seen.stream().state, health([heard.to_dict()], "")["status"]


@pytest.mark.parametrize(("speed", "stamped", "words"), [(4, False, "512 Hz"), (0.5, True, "s late")])
async def test_state_health_and_alert_tell_of_the_pace_and_of_its_end(simulated_time, speed, stamped, words):
    async with monitoring(sender := Sender("bed", INFO)) as seen:
        zero = clock.unix_time() if stamped else None
        await play(sender, 0, t := round(20 * speed), speed=speed, zero=zero)
        assert (strict(seen), words in seen.stream().detail) == (("bad_signal", "degraded"), True)
        await play(sender, t, t + 12, speed=6 if stamped else 1, zero=zero)
        await play(sender, t + 12, t + 30, zero=zero)
        assert strict(seen) == ("normal", "ok")
        assert [(a.kind, a.phase) for a in seen.alerts] == [("signal_bad", "start"), ("signal_bad", "end")]


async def test_a_replay_may_come_at_any_speed(simulated_time):
    async with monitoring(sender := Sender("bed", replace(INFO, replay=True))) as seen:
        await play(sender, 0, 60, speed=4)
        assert (strict(seen), seen.alerts) == (("normal", "ok"), [])


async def test_a_seizure_is_raised_and_shown_on_a_link_that_flaps(simulated_time):
    async with monitoring(sender := Sender("bed", INFO)) as seen:
        await play(sender, 0, 20)
        for t in (24, 32, 40):
            await asyncio.sleep(4)
            await play(sender, t, t + 4)
        assert strict(seen) == ("bad_signal", "degraded")
        await play(sender, 44, 52, seizure=True)
        assert strict(seen) == ("ictal", "degraded")
        await play(sender, 52, 70)
        assert strict(seen) == ("normal", "ok")
    assert [alert.phase for alert in seen.of("signal_lost")] == ["start", "end"] * 2


async def test_a_sender_that_keeps_restarting_is_reported_until_it_is_watched(simulated_time):
    async with monitoring(sender := Sender("bed")) as seen:
        for boot, expected in enumerate(["warming_up"] * 2 + ["bad_signal"] * 2):
            sender.send(replace(INFO, device=f"boot {boot}"))
            await play(sender, 0, 4)
            assert strict(seen) == (expected, "degraded")
        await play(sender, 4, 25)
        assert strict(seen) == ("normal", "ok")
    start, end = seen.of("signal_bad")
    assert ("restarted 2 times in 8 s" in start.message, end.interrupted) == (True, False)


async def test_an_episode_past_its_max_s_fails_the_strict_check_although_it_is_ictal(simulated_time):
    config = QUICK | {"rules": {"loud": QUICK["rules"]["loud"] | {"max_s": 10}}}
    async with monitoring(sender := Sender("bed", INFO), config=config) as seen:
        await play(sender, 0, 15)
        await play(sender, 15, 24, seizure=True)
        assert (strict(seen), seen.stream().impaired) == (("ictal", "ok"), False)
        await play(sender, 24, 34, seizure=True)
        assert (strict(seen), seen.stream().impaired) == (("ictal", "degraded"), True)


async def test_a_stale_verdict_is_not_normal(simulated_time, monkeypatch):
    class Slow(Detector):
        def update(self, samples, *, index):
            if index >= 15 * FS:
                simulated_time.stall()
            return super().update(samples, index=index)

    monkeypatch.setattr(subjects, "Detector", Slow)
    async with monitoring(sender := Sender("bed", INFO), config=QUICK) as seen:
        await play(sender, 0, 15)
        assert strict(seen) == ("normal", "ok")
        await play(sender, 15, 23)
        assert (strict(seen), seen.stream().detail) == (("bad_signal", "degraded"), "overloaded")
        simulated_time.release()
        await play(sender, 23, 29)
        assert strict(seen) == ("normal", "ok")
    assert [alert.phase for alert in seen.of("overload")] == ["start", "end"]
