"""A baseline outlives restarts and outages, only where it should, and never unnoticed."""

import asyncio
import errno
import json
import logging
import os
from dataclasses import replace

import pytest

from streamrec import InputError, Recording
from streamrec.monitor import baseline_store
from streamrec.monitor.baseline_store import BaselineStore, SavedBaseline
from streamrec.sources.playback import Playback
from streamrec.stream import SubjectId
from tests.monitor.doubles import FS, INFO, QUICK, Sender, eeg, monitoring, until
from tests.simulated_time import skip_time

pytestmark = pytest.mark.usefixtures("simulated_time")

DEVICE = replace(INFO, serial="amp@ward")
REBOOTED = replace(DEVICE, device="amp-2")
REPLAY = replace(DEVICE, replay=True)


def config(**baseline):
    """Its warm-up takes far longer than the check of a stored baseline."""
    return QUICK | {"baseline": {"warmup_s": 25, "lag_s": 2} | baseline}


CONFIG = config()


async def send(seen, sender, start_s, stop_s, *, gain=1, **options):
    """Send one block, and return the status once it has been analysed."""
    block = eeg(start_s, stop_s, **options)
    sender.send(replace(block, samples=gain * block.samples))
    await asyncio.sleep(1.5)
    return seen.stream()


async def run(folder, info=DEVICE, *, span=(0, 40), config=CONFIG, **options):
    """The last status of a whole run of a monitor."""
    async with monitoring(sender := Sender("bed", info), config=config, baselines=folder) as seen:
        return await send(seen, sender, *span, **options)


def files(folder):
    return [path.name for path in folder.iterdir()]


def stored(folder):
    (path,) = folder.glob("*.json")
    return path, json.loads(path.read_text())


async def test_a_restarted_monitor_finds_a_seizure_within_what_would_be_its_warm_up(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    assert (await run(tmp_path)).detail == ""
    await asyncio.sleep(600)
    # Neither the limit nor a threshold is part of what a baseline depends on.
    changed = config(max_age_s=700) | {"sensitivity": 1.1}
    async with monitoring(sender := Sender("bed", REBOOTED), config=changed, baselines=tmp_path) as seen:
        assert "checking whether" in (await send(seen, sender, 0, 3)).detail
        status = await send(seen, sender, 3, 12)
        assert (status.state, status.impaired, status.counters["restored_baselines"]) == ("normal", False, 1)
        assert status.detail == "took up the baseline from 10 min before, which the signal fits"
        assert (await send(seen, sender, 12, 20, seizure=True)).state == "ictal"
    assert f"bed: {status.detail}." in caplog.text


@pytest.mark.parametrize(
    ("away_s", "change", "reason"),
    [
        (1900, {}, "it is 32 min old, and the limit is 30 min"),
        (100, {"config": config(max_age_s=60)}, "the limit is 60 s"),
        (-100, {}, "the clock has been set back"),
        (0, {"info": replace(DEVICE, serial="amp@lab")}, "another device"),
        (0, {"info": replace(DEVICE, unit=None)}, "another unit"),
        (0, {"info": replace(DEVICE, labels=("O1", "O2"))}, "set of channels"),
        (0, {"config": config(window_s=200)}, "or config"),
        (0, {"info": REPLAY}, "a new replay"),
    ],
)
async def test_why_a_stored_baseline_is_not_taken_up(tmp_path, caplog, away_s, change, reason):
    caplog.set_level(logging.INFO)
    await run(tmp_path)
    path, fields = stored(tmp_path)
    path.write_text(json.dumps(fields | {"seen": fields["seen"] - away_s}))
    status = await run(tmp_path, span=(0, 12), **change)
    assert (status.state, reason in status.detail, caplog.text.count(reason)) == ("warming_up", True, 1)


async def test_a_config_without_a_rule_is_not_healthy(tmp_path):
    status = await run(tmp_path, span=(0, 5), config=QUICK | {"rules": {}})
    assert (status.impaired, "no rule" in status.detail) == (True, True)


async def test_a_signal_that_does_not_fit_learns_and_stores_its_own(tmp_path):
    await run(tmp_path)
    status = await run(tmp_path, gain=0.2)
    assert (status.state, "not taken up: the signal does not fit" in status.detail) == ("normal", True)
    assert "took up" in (await run(tmp_path, span=(0, 12), gain=0.2)).detail


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda fields: json.dumps(fields)[:200], "is damaged"),
        (lambda fields: "[]", "is damaged"),
        (lambda fields: json.dumps(fields | {"seen": float("nan")}), "is damaged"),
        (lambda fields: json.dumps(fields | {"baseline": "{}"}), "is damaged"),
        (lambda fields: json.dumps({"version": 2}), "from a newer streamrec"),
    ],
)
async def test_a_file_that_cannot_be_read_is_reported_and_replaced(tmp_path, spoil, reason):
    await run(tmp_path)
    path, fields = stored(tmp_path)
    path.write_text(spoil(fields))
    status = await run(tmp_path)
    assert (status.state, reason in status.detail) == ("normal", True)
    assert stored(tmp_path)[1]["baseline"] == fields["baseline"]


async def test_a_full_disk_is_reported_and_costs_neither_an_alert_nor_the_old_file(tmp_path):
    def full(draft, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    async with monitoring(sender := Sender("bed", DEVICE), config=CONFIG, baselines=tmp_path) as seen:
        await send(seen, sender, 0, 40)
        before = stored(tmp_path)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(baseline_store, "publish", full)
            assert (await send(seen, sender, 40, 50, seizure=True)).state == "ictal"
        assert ("No space left" in seen.problems(), stored(tmp_path)) == (True, before)
        await send(seen, sender, 50, 70)
        assert (seen.problems(), len(files(tmp_path))) == ("", 1)


async def test_it_is_stored_each_minute_and_at_a_seizure_without_a_clean_stop(tmp_path):
    async with monitoring(sender := Sender("bed", DEVICE), config=CONFIG, baselines=tmp_path) as seen:
        await send(seen, sender, 0, 30)
        times = set()
        for t in range(30, 120):
            await send(seen, sender, t, t + 1)
            times.add(stored(tmp_path)[1]["seen"])
        assert len(times) in {2, 3}
        for t, seizure in ((120, True), (140, False)):
            await send(seen, sender, t, t + 20, seizure=seizure)
            assert (json.loads(stored(tmp_path)[1]["baseline"])["seizure"] is not None) == seizure


async def test_time_without_a_usable_signal_counts_as_age(tmp_path):
    async with monitoring(sender := Sender("bed", DEVICE), config=CONFIG, baselines=tmp_path) as seen:
        await send(seen, sender, 0, 40)
        await send(seen, sender, 40, 45, gain=0)
        for t in range(45, 50):
            skip_time(45)
            await send(seen, sender, t, t + 1, gain=0)
    assert "from 4 min before" in (await run(tmp_path, span=(0, 12))).detail


async def test_files_too_old_for_any_config_are_pruned_and_names_stay_in_the_folder(tmp_path):
    (old := tmp_path / "old.json").write_text("{}")
    os.utime(old, (0, 0))
    store, subjects = BaselineStore(tmp_path), [SubjectId("../rack", name) for name in ("C3", "c3")]
    for subject in subjects:
        store.put(subject, SavedBaseline(seen=0, serial="", unit=None, baseline=subject.subject))
    await store.close()
    assert (old.exists(), len({name.lower() for name in files(tmp_path)})) == (False, 2)
    assert [(await BaselineStore(tmp_path).get(subject)).baseline for subject in subjects] == ["C3", "c3"]


async def test_nothing_is_stored_for_a_recording_or_when_it_is_switched_off(tmp_path):
    assert (await run(tmp_path, config=config(max_age_s=0))).state == "normal"

    class Noise(Recording):
        info, samples, end = DEVICE, 40 * FS, 40 * FS

        def blocks(self):
            yield eeg(0, 40)

    playback = Playback(Noise(), speed=10, name="bed")
    async with monitoring(playback, config=QUICK, baselines=tmp_path) as seen:
        await until(lambda: seen.closed)
    assert files(tmp_path) == []


@pytest.mark.parametrize(
    ("info", "start_s", "state"),
    [
        (REPLAY, 50, "normal"),
        (REPLAY, 0, "warming_up"),
        (replace(REPLAY, device="next"), 50, "warming_up"),
        (DEVICE, 50, "warming_up"),
    ],
)
async def test_a_replay_goes_on_only_from_its_own_baseline(tmp_path, info, start_s, state):
    await run(tmp_path, REPLAY)
    assert (await run(tmp_path, info, span=(start_s, start_s + 12))).state == state


@pytest.mark.parametrize(
    ("info", "state", "words"),
    [(REBOOTED, "normal", "took up"), (replace(REBOOTED, serial="b@ward"), "warming_up", "another device")],
)
async def test_it_is_carried_in_memory_across_a_restart_of_the_same_device(info, state, words):
    async with monitoring(sender := Sender("bed", DEVICE), config=CONFIG) as seen:
        await send(seen, sender, 0, 40)
        sender.send(info)
        status = await send(seen, sender, 0, 12)
    assert (status.state, words in status.detail) == (state, True)


async def test_a_sender_that_never_lasts_for_a_warm_up_gets_watched(tmp_path):
    async with monitoring(sender := Sender("bed"), config=CONFIG, baselines=tmp_path) as seen:
        states, baselines = [], set()
        for boot in range(5):
            sender.send(replace(INFO, device=f"boot {boot}"))
            states.append((await send(seen, sender, 0, 20, seed=boot)).state)
            baselines |= {stored(tmp_path)[1]["baseline"]} if boot > 1 else set()
        assert (states, len(baselines)) == (["warming_up"] * 2 + ["normal"] * 3, 1)
        assert (await send(seen, sender, 20, 26, seizure=True)).state == "ictal"


@pytest.mark.parametrize(
    ("info", "away_s", "gain", "words"),
    [
        (DEVICE, 40, 1, ""),
        (DEVICE, 200, 1, "took up the baseline from 3 min before"),
        (DEVICE, 200, 0.2, "does not fit"),
        (DEVICE, 2000, 1, "the limit is 30 min"),
        (REPLAY, 2000, 1, ""),
    ],
)
async def test_a_long_outage_on_one_connection_has_the_baseline_checked(info, away_s, gain, words):
    async with monitoring(sender := Sender("bed", info), config=CONFIG) as seen:
        await send(seen, sender, 0, 40)
        skip_time(away_s)
        status = await send(seen, sender, 40 + away_s, 80 + away_s, gain=gain)
    assert (status.state, words in status.detail, bool(status.detail)) == ("normal", True, bool(words))


@pytest.mark.parametrize(
    ("info", "flat_s", "gain", "words"),
    [
        (DEVICE, 40, 1, ""),
        (DEVICE, 130, 1, "took up the baseline from 3 min before"),
        (DEVICE, 130, 0.2, "does not fit"),
        (REPLAY, 130, 1, ""),
    ],
)
async def test_so_has_a_long_flat_stretch(info, flat_s, gain, words):
    async with monitoring(sender := Sender("bed", info), config=CONFIG) as seen:
        for t in range(0, 90 + flat_s, 10):
            skip_time(10 - 1.5)
            size = 1 if t < 40 else 0 if t < 40 + flat_s else gain
            status = await send(seen, sender, t, t + 10, gain=size)
    assert (words in status.detail, "baseline from" in status.detail) == (True, bool(words))
    assert (status.state, len(seen.of("signal_bad", "start"))) == (
        "normal",
        len(seen.of("signal_bad", "end")),
    )


async def test_the_new_normal_ends_the_alert_and_replaces_the_stored_baseline(tmp_path, caplog):
    # The rhythm that is called normal is also one that puts a baseline in doubt.
    doubting = config(doubtful_if=[{"measure": "power", "above": 5000}])
    async with monitoring(sender := Sender("bed", DEVICE), config=doubting, baselines=tmp_path) as seen:
        await send(seen, sender, 0, 40)
        await send(seen, sender, 40, 80, seizure=True)
        assert (await seen.monitor.accept_as_normal("cot"), seen.of("ictal", "end")) == (False, [])
        assert await seen.monitor.accept_as_normal("bed")
        status = await send(seen, sender, 80, 90, seizure=True)
        assert (status.state, "new normal" in status.detail) == ("normal", True)
        (end,) = seen.of("ictal", "end")
        assert (end.interrupted, end.t, bool(end.time), "bed: a person" in caplog.text) == (
            True,
            80,
            True,
            True,
        )
    assert (await run(tmp_path, config=doubting, span=(0, 15), seizure=True)).state == "normal"


async def test_a_new_normal_that_is_not_learnt_yet_still_removes_the_stored_baseline(tmp_path):
    async with monitoring(sender := Sender("bed", DEVICE), config=CONFIG, baselines=tmp_path) as seen:
        await send(seen, sender, 0, 40)
        await send(seen, sender, 40, 45, seizure=True)
        await seen.monitor.accept_as_normal("bed")
        status = await send(seen, sender, 45, 61, seizure=True)
        assert (status.state, "learning the baseline" in status.detail) == ("warming_up", True)
    assert seen.of("signal_bad") == []
    assert files(tmp_path) == []


@pytest.mark.parametrize("gain", [0, float("nan")])
async def test_there_is_no_new_normal_without_a_signal_to_go_by(gain):
    async with monitoring(sender := Sender("bed", DEVICE), config=CONFIG) as seen:

        async def refused(words):
            with pytest.raises(InputError, match=words):
                await seen.monitor.accept_as_normal("bed")

        await refused("no signal")
        await send(seen, sender, 0, 10)
        await refused("warm-up")
        await send(seen, sender, 10, 40)
        await send(seen, sender, 40, 50, gain=gain)
        await refused("electrodes")


async def test_a_new_sender_is_not_normal_on_the_word_of_the_old_one():
    async with monitoring(sender := Sender("bed", DEVICE), config=CONFIG) as seen:
        assert (await send(seen, sender, 0, 40)).state == "normal"
        sender.send(REBOOTED)
        await asyncio.sleep(0.3)
        assert seen.stream().state == "warming_up"
