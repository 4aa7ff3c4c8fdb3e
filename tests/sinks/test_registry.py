"""The file and marker sinks, and the choice of a sink by its address."""

import asyncio

import pylsl
import pytest

from streamrec.alert import Alert
from streamrec.errors import InputError
from streamrec.sinks.registry import open_sink
from streamrec.status import MonitorStatus
from tests.live import an_alert, opened, unique


async def test_a_file_gets_each_alert_at_once_even_after_a_torn_line(tmp_path):
    path = tmp_path / "alerts.JSONL"
    path.write_text(f'{an_alert(0).to_json()}\n{{"schema": 1, "id')
    async with opened(open_sink(str(path), monitor="m")) as sink:
        for t in (1, 2):
            await sink.alert(an_alert(t, "line\nbreak"))
            assert Alert.from_json(path.read_text().splitlines()[-1]) == an_alert(t, "line\nbreak")
    assert path.read_text().splitlines()[:2] == [an_alert(0).to_json(), '{"schema": 1, "id']
    assert len(path.read_text().splitlines()) == 4


async def test_alerts_wait_while_their_file_cannot_be_written(tmp_path):
    path = tmp_path / "new" / "alerts.jsonl"
    async with opened(open_sink(str(path), monitor="m")) as sink:
        path.unlink()
        path.mkdir()
        for t in (1, 2):
            await sink.alert(an_alert(t))
        assert "cannot be written" in sink.problem
        with pytest.raises(InputError, match="Cannot write alerts"):
            await open_sink(str(path), monitor="m").open()
        path.rmdir()
        await sink.status(MonitorStatus(monitor="m"))
        assert sink.problem == ""
        assert [Alert.from_json(line).t for line in path.read_text().splitlines()] == [1, 2]


async def test_markers_reach_an_ordinary_inlet():
    async with opened(open_sink(f"lsl://{(name := unique())}", monitor="m")) as sink:
        (info,) = await asyncio.to_thread(pylsl.resolve_byprop, "name", name, timeout=60)
        inlet = pylsl.StreamInlet(info, recover=False)
        inlet.open_stream(60)
        await sink.alert(an_alert(1, "Bett µ"))
        (text,), _ = inlet.pull_sample(60)
        del inlet
    assert (info.type(), info.nominal_srate(), Alert.from_json(text)) == ("Markers", 0, an_alert(1, "Bett µ"))


@pytest.mark.parametrize(
    ("uri", "reason"),
    [
        ("hooks.example/hunter2", "ends in .jsonl"),
        ("htps://localhost/hunter2", "Did you mean 'https'"),
        ("https://user:hunter2/x@localhost/", "no valid host"),
        ("https:///hunter2", "no valid host"),
        ("https://localhost/hunter2/${NOT_SET_ANYWHERE}", "needs NOT_SET_ANYWHERE"),
        ("mqtt://user:hunter2@localhost/alerts/+", "Name one topic"),
        ("lsl://?type=Markers", "no query"),
    ],
)
def test_a_bad_address_is_refused_without_its_secret(uri, reason):
    with pytest.raises(InputError, match=reason) as error:
        open_sink(uri, monitor="m")
    assert "hunter2" not in str(error.value)
