"""Several subjects on one connection."""

from dataclasses import replace
from math import inf

import pytest

from streamrec import open_recording
from streamrec.detection.subjects import SubjectList
from streamrec.errors import InputError
from streamrec.lsl.replay import send_lsl
from streamrec.monitor.source_list import WatchedSource, open_sources
from streamrec.sinks.recorded.owner import read_owner
from streamrec.sinks.recorder import Recorder
from streamrec.sources.playback import Playback
from streamrec.status import MonitorStatus
from streamrec.stream import Block, SubjectId
from tests import brokers, rack
from tests.live import client, description, json_block, running, unique
from tests.monitor.doubles import FS, INFO, QUICK, Sender, eeg, monitoring, until

mosquitto = brokers.mosquitto

PAIR = QUICK | {
    "subjects": [{"name": "a", "channels": ["c3"], "group": "treated"}, {"name": "b", "channels": ["C4"]}]
}


def entries(source, **channels):
    return QUICK | {"streams": [{"source": source, "name": n, "channels": [c]} for n, c in channels.items()]}


def states(seen):
    return {each.name: each.state for each in seen.statuses[-1].streams}


async def test_eight_animals_on_one_lsl_stream_get_the_alerts_that_they_get_alone(tmp_path):
    recording, name = open_recording(rack.write_rack(tmp_path / "rack.edf")), unique()
    (block,) = recording.blocks()

    async def blocks():
        async for item in Playback(recording, speed=20).connect():
            if isinstance(item, Block):
                yield item

    (watched,) = open_sources([f"lsl://{name}"], QUICK, per_channel=True)
    async with monitoring(watched) as seen, running(send_lsl(f"lsl://{name}", recording, blocks())):
        await until(lambda: sum(each.t == rack.SECONDS for each in seen.statuses[-1].streams) == 8)
    assert rack.by_subject(seen.alerts) == rack.alone(block.samples)
    assert {alert.stream for alert in seen.alerts} == {name}


async def test_a_played_file_feeds_entries_of_one_source_and_each_is_recorded_with_its_group(tmp_path):
    path = str(rack.write_rack(tmp_path / "rack.edf"))
    config = entries(path, **{label: label for label in rack.LABELS})
    config["streams"][0]["group"] = "treated"
    (watched,) = open_sources([], config, speed=inf)
    async with monitoring(watched, sinks=[Recorder(tmp_path / "kept")]) as seen:
        await until(lambda: seen.closed)
    assert rack.by_subject(seen.alerts) == rack.alone(next(open_recording(path).blocks()).samples)
    assert all(alert.stream == alert.subject for alert in seen.alerts)
    owners = {
        read_owner(file): open_recording(file).info.labels for file in (tmp_path / "kept").glob("*.bdf")
    }
    assert owners == {SubjectId(m, m, "treated" if m == "m1" else None): (m,) for m in rack.LABELS}


async def test_a_wildcard_feeds_two_entries_and_a_missing_channel_stops_only_its_subject(mosquitto):
    (watched,) = open_sources([], entries(mosquitto.uri("eeg/+"), left="C3", right="P9"))
    async with monitoring(watched) as seen, client(mosquitto) as sender:
        await sender.publish("eeg/rack/info", description(labels=["C3", "C4"], fs=FS), retain=True)
        await until(lambda: seen.stream("left/eeg/rack"))
        await sender.publish("eeg/rack", json_block(0, eeg(0, 2).samples.tolist()))
        await until(lambda: seen.stream("left/eeg/rack").t == seen.stream("right/eeg/rack").t == 2)
    (fault,) = seen.of("signal_bad", "start")
    assert (fault.subject, "no channel 'P9'" in fault.message) == ("right/eeg/rack", True)
    assert {signal.info.labels for signal in seen.signals} == {("C3",)}


@pytest.mark.usefixtures("simulated_time")
async def test_a_fault_of_the_link_is_told_for_every_subject_and_under_the_streams_name():
    sender = Sender("rack", INFO, eeg(0, 10))
    async with monitoring(sender, config=PAIR) as seen:
        await until(lambda: seen.stream("rack"))
        assert states(seen) == dict.fromkeys(["rack/a", "rack/b", "rack"], "no_signal")
        sender.send(eeg(15, 16), eeg(16, 17))
        await until(lambda: list(states(seen)) == ["rack/a", "rack/b"])
    told = [(a.stream, a.subject, a.group, a.phase) for a in seen.of("signal_lost")]
    assert told == [
        ("rack", *who, phase) for phase in ("start", "end") for who in [("a", "treated"), ("b", None)]
    ]
    status = seen.stream("rack/a")
    assert (status.stream, status.subject, status.group, status.channels) == ("rack", "a", "treated", 1)


@pytest.mark.usefixtures("simulated_time")
async def test_per_channel_reports_an_absent_source_and_a_channel_that_goes():
    async with monitoring(sender := Sender("rack"), per_channel=True) as seen:
        await until(lambda: seen.of("signal_lost", "start"))
        sender.send(INFO, eeg(0, 2))
        await until(lambda: list(states(seen)) == ["rack/C3", "rack/C4"])
        assert [(a.subject, a.interrupted) for a in seen.of("signal_lost", "end")] == [("rack", False)]
        sender.send(replace(INFO, labels=("C3", "Cz")), eeg(2, 4))
        await until(lambda: seen.stream("rack/Cz") and seen.stream("rack/Cz").t >= 4)
        assert states(seen) == {"rack/C3": "warming_up", "rack/C4": "bad_signal", "rack/Cz": "warming_up"}


@pytest.mark.usefixtures("simulated_time")
@pytest.mark.parametrize("streams", [("rack", "rack/a"), ("rack/a", "rack")])
async def test_a_slash_in_a_name_does_not_give_two_subjects_one_full_name(streams):
    subjects = {"rack": SubjectList(PAIR).default, "rack/a": SubjectList(QUICK).default}
    watched = [WatchedSource(Sender(name, INFO, eeg(0, 2)), subjects[name]) for name in streams]
    async with monitoring(*watched) as seen:
        await until(lambda: len(seen.of("signal_lost", "start")) == 3)
    names = {alert.full_name for alert in seen.alerts}
    assert names == {signal.info.name for signal in seen.signals} == {"rack/a", "rack/a-2", "rack/b"}


def test_a_status_of_the_first_release_has_its_stream_as_subject():
    (old,) = MonitorStatus.model_validate(
        {"monitor": "m", "streams": [{"name": "bed", "state": "ictal"}]}
    ).streams
    assert (old.stream, old.subject, old.group) == ("bed", "bed", None)


@pytest.mark.parametrize(
    ("subjects", "message"),
    [
        ([{"name": "a", "channels": ["C3"]}] * 2, "two subjects are named 'a'"),
        ([{"name": "a", "channels": ["C3"]}, {"name": "b"}], "'b' has no channels"),
        ([{"name": "a", "preset": "rodnet"}], "rodent"),
        ([{"name": "a", "preset": "rodent", "config": "scalp"}], "one of 'preset' and 'config'"),
        ([{"name": "a", "channels": ["C3"]}, {"name": "b", "channels": ["Q1"]}], "no channel 'Q1'"),
    ],
)
def test_a_list_of_subjects_that_cannot_work_is_refused(subjects, message):
    with pytest.raises(InputError, match=message):
        open_sources(["sim://demo"], {"subjects": subjects})


def test_a_channel_that_two_subjects_list_is_remarked_on(caplog):
    SubjectList({"subjects": [{"name": "a", "channels": ["C3", "C4"]}, {"name": "b", "channels": ["c4"]}]})
    SubjectList(PAIR, per_channel=True)
    assert caplog.messages == ["The subjects 'a' and 'b' both have the channel 'c4', so both get its alerts."]
