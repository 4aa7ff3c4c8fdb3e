import asyncio
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import pytest

from streamrec.detection import subjects as analysis
from streamrec.detection.detector import Detector
from streamrec.errors import SourceLostError
from streamrec.runtime import clock
from streamrec.sources.playback import Playback
from streamrec.sources.simulated import open_scenario
from streamrec.stream import Block
from tests.monitor.doubles import FS, INFO, QUICK, Sender, eeg, monitoring, until

pytestmark = pytest.mark.usefixtures("simulated_time")


def evidence(alert):
    return {each.measure: each.value for each in alert.evidence}


async def test_a_recording_gives_the_alerts_of_the_detector_offline():
    recording = open_scenario("sim://demo")
    detector = Detector(recording.info.fs, recording.info.labels)
    offline = [alert for block in recording.blocks() for alert in detector.update(block.samples)]
    offline += detector.finish()
    async with monitoring(Playback(recording, speed=None), config="scalp") as seen:
        await until(lambda: seen.closed)
    live = [alert for alert in seen.alerts if alert.kind in {"ictal", "preictal"}]
    assert "ictal" in {alert.kind for alert in live}
    assert [(a.kind, a.phase, a.t, a.evidence) for a in live] == [
        (a.kind, a.phase, a.t, a.evidence) for a in offline
    ]
    assert sum(len(signal.block.samples) for signal in seen.signals) == recording.samples
    assert sum(len(signal.readings) for signal in seen.signals) == recording.duration_s


async def test_stopping_closes_an_open_episode_and_says_offline():
    async with monitoring(Sender("bed", INFO, eeg(0, 20), eeg(20, 30, seizure=True))) as seen:
        await until(lambda: seen.stream().state == "ictal")
    start, end = seen.alerts
    assert (end.episode, end.t, end.interrupted, start.stream) == (start.episode, 30, True, "bed")
    assert abs(datetime.fromisoformat(end.time).timestamp() - clock.unix_time()) < 60
    assert (seen.statuses[-1].online, seen.stream().state, seen.closed) == (False, "no_signal", True)


async def test_two_runs_on_the_same_samples_have_different_ids():
    ids = set()
    for _ in range(2):
        async with monitoring(Sender("bed", INFO, eeg(0, 20), eeg(20, 30, seizure=True))) as seen:
            ids.add((await until(lambda seen=seen: seen.alerts))[0].id)
    assert len(ids) == 2


async def test_an_outage_is_reported_once_and_keeps_stream_time_true():
    sender = Sender("bed", INFO, eeg(0, 10))
    async with monitoring(sender) as seen:
        await until(lambda: seen.of("signal_lost") and seen.stream().state == "no_signal")
        sender.send(eeg(15, 16), eeg(16, 17))
        await until(lambda: seen.stream().t == 17)
    start, end = seen.alerts[:2]
    assert (start.onset, end.t, end.episode, end.interrupted) == (10, 15, start.episode, False)
    assert [alert.onset for alert in seen.of("signal_lost", "start")].count(10) == 1
    assert seen.stream().counters["missing_samples"] == 5 * FS


async def test_a_gap_that_the_clock_did_not_see_is_reported_too():
    async with monitoring(Sender("bed", INFO, eeg(0, 10), eeg(15, 16), eeg(16, 17))) as seen:
        await until(lambda: seen.stream().t == 17)
    assert [(a.kind, a.phase, a.onset) for a in seen.alerts] == [
        ("signal_lost", "start", 10),
        ("signal_lost", "end", 10),
    ]


async def test_a_source_that_was_never_there_is_reported_with_its_reason_and_tried_for_ever():
    sender = Sender("bed", *[SourceLostError("The amplifier is off.")] * 20)
    async with monitoring(sender) as seen:
        await until(lambda: seen.alerts and len(sender.attempts) == 21)
        sender.send(INFO, eeg(0, 1))
        await until(lambda: seen.of("signal_lost", "end"))
    assert "The amplifier is off." in seen.alerts[0].message
    assert [alert.t for alert in seen.alerts[:2]] == [0, 0]
    assert min(b - a for a, b in pairwise(sender.attempts[3:])) == pytest.approx(2)


async def test_two_devices_that_share_a_stream_are_pointed_out(caplog):
    def both(start, stop):
        return [eeg(t, t + 1, seed=device) for t in range(start, stop) for device in (1, 2)]

    async with monitoring(sender := Sender("bed", INFO, *both(0, 3))) as seen:
        await until(lambda: seen.stream().t == 3)
        assert "two devices" not in seen.stream().detail + caplog.text
        sender.send(*both(3, 20))
        await until(lambda: "two devices may be mixed" in seen.stream().detail)
    assert caplog.text.count("a topic of its own") == 1


async def test_duplicates_and_empty_blocks_are_no_sign_of_life():
    sender = Sender("bed", INFO)
    async with monitoring(sender) as seen:

        def repeat():
            sender.send(eeg(0, 1), Block(FS, eeg(0, 1).samples[:0]))
            return [alert for alert in seen.of("signal_lost") if alert.onset == 1]

        (lost,) = await until(repeat)
    assert "indices do not move forward" in lost.message


@pytest.mark.parametrize(
    "other", [replace(INFO, serial="amp-2"), replace(INFO, labels=("O1", "O2")), replace(INFO, unit="V")]
)
async def test_a_baseline_is_not_carried_to_another_device_or_layout(other):
    sender = Sender("bed", INFO, eeg(0, 20), eeg(20, 30, seizure=True))
    async with monitoring(sender) as seen:
        await until(lambda: seen.of("ictal"))
        sender.send(SourceLostError("Gone."), other, eeg(0, 2, seizure=True))
        await until(lambda: seen.stream().state == "warming_up")
        sender.send(eeg(2, 30, seizure=True))
        await until(lambda: seen.stream().state == "normal")
    assert [(a.phase, a.interrupted) for a in seen.alerts] == [("start", False), ("end", True)]
    assert all(a.block.end <= b.block.index for a, b in pairwise(seen.signals))


@pytest.mark.parametrize(("device", "alerts"), [("amp-1", 1), ("", 0)])
async def test_a_restart_keeps_the_baseline_only_for_a_device_that_names_itself(device, alerts):
    info = replace(INFO, device=device)
    sender = Sender("bed", info, eeg(0, 20), SourceLostError("Gone."))
    async with monitoring(sender) as seen:
        await asyncio.sleep(4)
        sender.send(info, eeg(0, 10, seizure=True))
        await until(lambda: seen.stream().t >= 30)
    assert len(seen.of("ictal", "start")) == alerts
    assert seen.stream().counters["restarts"] == 1


async def test_an_absurd_jump_of_the_index_does_not_hide_the_next_seizure():
    blocks = [replace(eeg(s, s + 5, seizure=True), index=2**60 + s * FS) for s in (20, 25)]
    async with monitoring(Sender("bed", INFO, eeg(0, 20), *blocks)) as seen:
        (alert,) = await until(lambda: seen.of("ictal"))
    assert 20 < alert.t < 60
    assert "index leapt" in seen.of("signal_lost")[0].message


async def test_a_stream_that_cannot_be_analysed_says_why():
    async with monitoring(Sender("bed", replace(INFO, fs=10), eeg(0, 1)), config="scalp") as seen:
        await until(lambda: seen.stream().state == "bad_signal" and seen.alerts)
    assert seen.alerts[0].kind == "signal_bad"
    assert "10 Hz" in seen.alerts[0].message


class Panic(BaseException):
    pass


async def test_a_failing_detector_or_source_is_reported_and_disturbs_no_other(monkeypatch):
    class Fragile(Detector):
        def update(self, samples, *, index):
            if samples[0, 0] == 666:
                raise Panic("out of cheese")
            return super().update(samples, index=index)

    monkeypatch.setattr(analysis, "Detector", Fragile)
    poison = eeg(20, 21)
    poison.samples[0, 0] = 666
    fragile = Sender("fragile", INFO, eeg(0, 20), poison)
    buggy = Sender(
        "buggy", KeyError("oops"), asyncio.CancelledError(), INFO, eeg(0, 1, channels=3), eeg(0, 1)
    )
    sound = Sender("sound", INFO, eeg(0, 20), eeg(20, 30, seizure=True))
    async with monitoring(fragile, buggy, sound) as seen:
        (failed,) = await until(lambda: seen.of("signal_bad"))
        fragile.send(eeg(21, 40), eeg(40, 60), eeg(60, 70, seizure=True))
        await until(lambda: len(seen.of("ictal", "start")) == 2 and seen.stream("buggy").t == 1)
    assert (failed.stream, "out of cheese" in failed.message) == ("fragile", True)
    assert [alert.interrupted for alert in seen.of("signal_bad", "end")] == [False]
    assert seen.stream("buggy").counters["malformed"] == 1


async def test_falling_behind_raises_overload_and_counts_what_was_dropped(simulated_time, monkeypatch):
    class Slow(Detector):
        def update(self, samples, *, index):
            if self._info.name == "slow":
                simulated_time.stall()
            return super().update(samples, index=index)

    monkeypatch.setattr(analysis, "Detector", Slow)
    monkeypatch.setattr("streamrec.sources.backlog.MAX_BYTES", 50_000)
    slow, other = Sender("slow", INFO, eeg(0, 1)), Sender("other", INFO)
    async with monitoring(slow, other) as seen:
        await until(lambda: seen.stream("slow").lag_s > 0)
        slow.send(*[eeg(s, s + 1) for s in range(1, 100)])
        other.send(eeg(0, 20), eeg(20, 30, seizure=True))
        await until(lambda: seen.of("overload") and seen.of("ictal", stream="other"))
        simulated_time.release()
        (end,) = await until(lambda: seen.of("overload", "end", "slow"))
    analysed = sum(len(signal.block.samples) for signal in seen.signals if signal.info.name == "slow")
    dropped = seen.stream("slow").counters["dropped_samples"]
    assert 0 < dropped == 100 * FS - analysed == evidence(end)["dropped_samples"]
    assert not [alert for alert in seen.of("signal_lost") if alert.t < 100 and alert.stream == "slow"]


async def test_samples_that_the_transport_dropped_raise_overload():
    sender = Sender("bed", INFO, eeg(0, 1))
    async with monitoring(sender) as seen:
        sender.counters["dropped_samples"] += 7
        (alert,) = await until(lambda: seen.of("overload"))
    assert evidence(alert)["dropped_samples"] == 7


async def test_a_recording_that_breaks_off_is_reported_and_not_played_again():
    recording = open_scenario("sim://demo")

    def blocks():
        yield next(type(recording).blocks(recording))
        raise OSError(5, "Input/output error")

    recording.blocks = blocks
    async with monitoring(Playback(recording, speed=None, name="bed"), config=QUICK) as seen:
        await until(lambda: seen.closed)
    assert seen.monitor.failures == ["bed: Input/output error."]
    assert [alert.phase for alert in seen.of("signal_lost")] == ["start", "end"]
