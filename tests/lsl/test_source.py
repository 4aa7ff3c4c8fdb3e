"""LSL sources against real outlets."""

import asyncio
import threading
import time
from contextlib import asynccontextmanager

import numpy as np
import pylsl
import pytest

from streamrec.channels import Overrides
from streamrec.errors import InputError
from streamrec.lsl.discovery import Discovery, Outlet, Query, nothing_matches, parse_query
from streamrec.lsl.finder import LslFinder
from streamrec.lsl.replay import send_lsl
from streamrec.monitor.addresses import open_live
from streamrec.runtime import clock
from streamrec.sources.playback import Playback
from streamrec.stream import Block
from tests.live import GappedRecording, finding, running, taking, unique, until

FS = 100.0


@pytest.fixture(scope="module", autouse=True)
def discovery():
    """One for all the tests, so that only the first waits for it to settle."""
    return Discovery.shared()


class Device:
    """An ordinary outlet. Its first channel counts its samples, and its second holds ``tag``."""

    def __init__(self, name, *, tag=0, kind="EEG", source_id="serial", sending=True, form="float32"):
        self.outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, kind, 2, FS, form, source_id))
        self.uid = self.outlet.get_info().uid()
        self.tag, self.sending, self.clock = tag, sending, 0.0

    async def run(self):
        began, index = time.monotonic(), 0
        try:
            while True:
                await asyncio.sleep(0.02)
                indices = np.arange(index, index := int((time.monotonic() - began) * FS))
                if self.sending and len(indices) and self.outlet:
                    stamps = began + self.clock + indices / FS
                    self.outlet.push_chunk(np.c_[indices, np.full(len(indices), self.tag)], stamps.tolist())
        finally:
            self.outlet = None


@asynccontextmanager
async def device(name, **options):
    async with running((made := Device(name, **options)).run()):
        yield made


def tags(taken):
    return list(dict.fromkeys(taken.samples[:, 1])) if taken.blocks else []


async def visible(discovery, name, count):
    await until(lambda: sum(outlet.name == name for outlet in discovery.outlets()) == count)


async def test_forty_minutes_replayed_arrive_unchanged_with_their_gaps():
    name = unique('it\'s a "name" & more')
    recording = GappedRecording([(0, 70_000), (70_001, 3_600), (80_000, 80_000)], fs=64.0)
    blocks = (item async for item in Playback(recording, speed=None).connect() if isinstance(item, Block))
    async with taking(source := open_live(f"lsl://{name}")) as taken:
        await send_lsl(f"lsl://{name}", recording, blocks)
        await until(lambda: taken.count >= recording.samples)
    assert np.array_equal(taken.samples, np.concatenate([piece.samples for piece in recording.pieces]))
    assert np.array_equal(taken.indices, np.r_[0:70_000, 70_001:73_601, 80_000:160_000])
    assert (taken.infos[0].name, taken.infos[0].labels, taken.infos[0].unit) == (
        name,
        ("Fp1", "Cz", "O2"),
        "uV",
    )
    assert not source.counters
    assert not [thread for thread in threading.enumerate() if thread.name == "streamrec-lsl"]


async def test_every_numeric_format_works_without_labels():
    async def check(form):
        async with device(name := unique(), form=form, tag=-7), taking(open_live(f"lsl://{name}")) as taken:
            await until(lambda: taken.count > 10)
        assert (taken.infos[0].labels, taken.infos[0].unit, taken.infos[0].fs) == (("ch1", "ch2"), None, FS)
        assert (tags(taken), taken.samples.dtype) == ([-7], "f4")
        assert np.array_equal(taken.samples[:, 0] - taken.samples[0, 0], taken.indices)

    await asyncio.gather(*map(check, ["int16", "int32", "double64"]))


async def test_units_are_converted_and_other_signals_left_out(caplog, capsys):
    caplog.set_level("INFO", "streamrec")
    info = pylsl.StreamInfo(name := unique(), "EEG", 4, FS, "double64", "")
    channels = info.desc().append_child("channels")
    for label, unit in (("Fp1", "volts"), ("AccX", "g"), ("Cz", "-6"), ("Right AUX", "")):
        channels.append_child("channel").append_child_value("label", label).append_child_value("unit", unit)
    outlet = pylsl.StreamOutlet(info)
    async with taking(open_live(f"lsl://{name}")) as taken:
        await until(lambda: outlet.push_sample([2e-5, 1, 30, 4]) or taken.blocks)
    assert (taken.infos[0].labels, taken.infos[0].unit) == (("Fp1", "Cz"), "uV")
    assert taken.samples[0].tolist() == [20, 30]
    assert "Left out: AccX" in caplog.text
    assert capsys.readouterr().out == ""


async def test_what_cannot_be_monitored_is_refused_with_the_reason(discovery):
    async def check(reason, fs=FS, form="float32", channels=None, suffix=""):
        outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name := unique(), "EEG", 1, fs, form, ""))
        await visible(discovery, name, 1)
        async with taking(open_live(f"lsl://{name}{suffix}", channels=channels)) as taken:
            await until(lambda: any(reason in loss for loss in taken.losses))
        assert not taken.blocks
        del outlet

    await asyncio.gather(
        check("irregular rate", fs=0),
        check("carries text", form="string"),
        check("must be from 1 to 100000 Hz", fs=1e6),
        check("no channel 'T3'", channels=["T3"]),
        check("In reach: lsl://", suffix="-typo"),
    )


def test_where_nothing_is_visible_the_message_says_how_to_name_a_peer():
    assert "KnownPeers" in nothing_matches(Query({"name": "a"}), [])


async def test_silence_lost_samples_and_a_clock_step_on_one_connection():
    async with device(name := unique()) as headset, taking(source := open_live(f"lsl://{name}")) as taken:
        await until(lambda: taken.count > 20)
        headset.sending = False
        await until(lambda: "sends no samples" in source.problem)
        headset.sending, before = True, taken.count
        await until(lambda: taken.count > before + 50 and not source.problem)
        headset.clock = 1.8e9
        await until(lambda: source.counters["clock_steps"])
    assert np.array_equal(taken.samples[:, 0] - taken.samples[0, 0], taken.indices)
    assert np.diff(taken.indices).max() > 2 * FS
    assert len(taken.infos) == 1


async def test_a_dead_outlet_is_noticed_and_its_successor_is_another_device():
    async with taking(open_live(f"lsl://{(name := unique())}")) as taken:
        async with device(name, tag=1):
            await until(lambda: taken.blocks)
        await until(lambda: any("has gone. Start its sender" in loss for loss in taken.losses))
        async with device(name, tag=2) as successor:
            await until(lambda: tags(taken) == [1, 2])
    assert taken.infos[0].device != taken.infos[-1].device == successor.uid


async def test_a_stale_outlet_does_not_hide_the_live_one(discovery):
    async with device(name := unique(), sending=False), taking(source := open_live(f"lsl://{name}")) as taken:
        await until(lambda: "sends no samples" in source.problem)
        async with device(name, tag=2) as live:
            await until(lambda: taken.blocks)
    assert (tags(taken), taken.infos[0].device) == ([2], live.uid)


async def test_two_live_streams_of_one_name_are_refused_with_an_address_for_each(discovery):
    async with device(name := unique(), tag=1, source_id="left"), device(name, tag=2, source_id="right 2"):
        await visible(discovery, name, 2)
        async with taking(open_live(f"lsl://{name}")) as taken:
            await until(lambda: taken.losses)
        assert not taken.blocks
        addresses = [f"lsl://{name}?source_id={source_id}" for source_id in ("left", "right%202")]
        assert all(address in taken.losses[0] for address in addresses)
        async with taking(open_live(addresses[1])) as taken:
            await until(lambda: taken.blocks)
        assert tags(taken) == [2]


async def test_a_twin_with_the_same_id_never_takes_the_place_of_a_dead_device(caplog):
    async with (
        device(name := unique(), tag=1) as first,
        taking(source := open_live(f"lsl://{name}")) as taken,
    ):
        await until(lambda: taken.blocks)
        async with device(name, tag=2):
            await until(lambda: "a second device has this name" in caplog.text)
            first.outlet = None
            await until(lambda: "is not taken in its place" in source.problem)
    assert tags(taken) == [1]


async def test_a_query_finds_streams_as_they_come_and_keeps_twins_apart():
    kind, name = unique("type"), unique()
    async with finding(finder := open_live(f"lsl://?type={kind.upper()}")) as found:
        await until(lambda: "LSL stream" in finder.problem)
        async with device(name, kind=kind, tag=1), device(unique(), kind="other"):
            await until(lambda: name in found and found[name].blocks)
            async with device(name, kind=kind, tag=2, source_id="second"):
                await until(lambda: len(found) == 2 and all(taken.blocks for taken in found.values()))
        assert finder.problem == ""
    assert [(key.partition("@")[0], tags(taken)) for key, taken in found.items()] == [
        (name, [1]),
        (f"{name} (second", [2]),
    ]


async def test_a_found_stream_goes_on_when_its_program_restarts_with_a_new_id():
    kind, name = unique("type"), unique()
    async with finding(open_live(f"lsl://?type={kind}")) as found:
        async with device(name, kind=kind, tag=1):
            await until(lambda: name in found and found[name].blocks)
        async with device(name, kind=kind, tag=2, source_id="made up anew"):
            await until(lambda: tags(found[name]) == [1, 2])
    assert list(found) == [name]


def test_an_outlet_that_was_succeeded_never_takes_its_stream_back():
    def outlet(source_id):
        return Outlet("bed", "EEG", source_id, "host", f"uid-{source_id}", FS, 2, True, None)

    def look(finder, at, *outlets):
        return list(finder._look(list(outlets), at))

    old, new = outlet("old"), outlet("new")
    for still_there, further in (([], []), ([old], ["bed (old@host)"])):
        (source,) = look(finder := open_live("lsl://?type=EEG"), 0, old)
        for at in (10, 12, 12.25, 12.5):  # A dead outlet stays visible for a few seconds.
            assert look(finder, at, old, new) == []
            assert source.query.matches(old if at < 12 else new)
        assert [found.name for found in look(finder, 20, *still_there, new)] == further
        assert source.query.matches(new)


async def test_a_found_device_that_wakes_after_its_successor_came_is_watched_apart():
    kind, name = unique("type"), unique()
    async with (
        finding(LslFinder(Query({"type": kind}), name=None, overrides=Overrides(), linger_s=0)) as found,
        device(name, kind=kind, tag=1, sending=False) as first,
    ):
        await until(lambda: name in found)
        async with device(name, kind=kind, tag=2, source_id="second") as second:
            await until(lambda: len(found) == 2 and found[name].blocks)
            first.sending, second.outlet = True, None
            await until(lambda: any("has gone" in loss for loss in found[name].losses))
            await until(lambda: all(taken.blocks for taken in found.values()))
    assert [tags(taken) for taken in found.values()] == [[2], [1]]


@pytest.mark.parametrize(("uri", "reason"), [("lsl://", "needs a name"), ("lsl://?typ=EEG", "'type'")])
def test_a_bad_address_is_refused(uri, reason):
    with pytest.raises(InputError, match=reason):
        open_live(uri)


def test_an_address_in_a_legacy_code_page_is_read_as_such_a_name_is():
    assert str(parse_query("lsl://K\udce4fig")) == "lsl://K%C3%A4fig"


async def test_nothing_is_called_absent_before_the_network_has_had_time_to_answer(monkeypatch):
    monkeypatch.setattr(Discovery, "settled", False)
    async with taking(source := open_live(f"lsl://{unique()}")):
        assert await until(lambda: source.problem) == "Looking for the LSL stream."


def test_an_address_survives_being_printed():
    query = Query({"name": "a?b/c %20 µ", "source_id": "x&y=z+1"})
    assert parse_query(str(query)) == query


async def test_only_an_outlet_that_can_be_eeg_is_taken_unless_its_type_is_asked_for(discovery):
    async def taken_alone(kind, query=""):
        async with device(name := unique(), kind=kind), taking(open_live(f"lsl://{name}{query}")) as taken:
            await until(lambda: taken.blocks or any("not EEG" in loss for loss in taken.losses))
        return bool(taken.blocks)

    async def beside_silent_eeg(kind):
        async with device(name := unique(), tag=1, sending=False) as eeg, device(name, kind=kind, tag=2):
            await visible(discovery, name, 2)
            async with taking(source := open_live(f"lsl://{name}")) as taken:
                await until(lambda: taken.blocks or "sends no samples" in source.problem)
                eeg.sending = True
                await until(lambda: taken.blocks)
        return tags(taken)

    assert await asyncio.gather(
        *map(taken_alone, ["PPG", "", "signal"]),
        taken_alone("ACC", "?type=acc"),
        *map(beside_silent_eeg, ["ACC", "of its own"]),
    ) == [False, True, True, True, [1], [1]]


async def test_the_users_rate_and_labels_apply_and_a_unit_leaves_a_channel_out():
    async def check(declared):
        info = pylsl.StreamInfo(name := unique(), "EEG", 3, declared, "float32", "")
        info.set_channel_units(["uV", "uV", "g"])
        outlet = pylsl.StreamOutlet(info)
        async with taking(open_live(f"lsl://{name}", fs=FS, labels=["C3", "C4", "C5"])) as taken:
            await until(lambda: outlet.push_sample([1, 2, 3]) or taken.blocks)
        assert (taken.infos[0].fs, taken.infos[0].labels) == (FS, ("C3", "C4"))

    await asyncio.gather(check(pylsl.IRREGULAR_RATE), check(500))


def test_a_listed_address_means_the_same_outlet_after_a_restart():
    def outlets(run):
        shapes = [("EEG", "a", 4), ("PPG", "a", 3), ("EEG", "b", 4), ("PPG", "b", 3), ("EEG", "b", 3)]
        return [
            Outlet("Muse", kind, serial, "host", f"{run}-{at}", FS, channels, True, None)
            for at, (kind, serial, channels) in enumerate(shapes)
        ]

    for before, after in zip(outlets(1), outlets(2), strict=True):
        assert list(filter(parse_query(before.address_among(outlets(1))).matches, outlets(2))) == [after]


async def test_the_reason_for_refusing_twins_stands_while_they_are_tried_again(discovery):
    async with device(name := unique(), source_id="left"), device(name, source_id="right"):
        await visible(discovery, name, 2)
        async with taking(source := open_live(f"lsl://{name}")) as taken:
            await until(lambda: taken.losses)
            problems = set()
            await until(lambda: problems.add(source.problem) or len(taken.losses) > 3)
    assert problems == {taken.losses[0]}
    assert "source_id=right" in taken.losses[0]


async def test_blocks_carry_the_time_of_their_timestamps():
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name := unique(), "EEG", 2, 100, "float32", name))

    def send():
        outlet.push_sample([1.0, 2.0], pylsl.local_clock() - 30)
        return [block for block in taken.blocks if block.time]

    async with taking(open_live(f"lsl://{name}")) as taken:
        block = (await until(send))[0]
    assert 29.9 < clock.unix_time(block.arrived) - block.time < 45
