import asyncio
import sqlite3
import threading
from contextlib import closing

import pytest

from streamrec.episode import Episode
from streamrec.errors import InputError
from streamrec.review.logbook import Logbook
from streamrec.review.store import STORE_VERSION, Entry, Store
from streamrec.runtime.waits import cancel
from tests.web.rig import Rig, monitor, noise, start, stream_info, until


def kept(rig, alert):
    return rig.json("/view/traces", episode=alert.episode)["kept_s"]


def test_episodes_marks_and_clips_survive_a_restart(tmp_path):
    with Rig(tmp_path) as rig:
        alert, end = rig.play(noise(0, 300, burst=(60, 80)))
        rig.mark(alert, "true")
        before = [rig.json(f"/view/{name}", episode=alert.episode) for name in ("traces", "measures")]
        assert rig.json("/view/traces", stream="bed")["kept_s"][0] > alert.t + 60
    with Rig(tmp_path) as rig:
        rig.alert(alert, end)
        (episode,) = rig.json("/api/episodes")["episodes"]
        assert (episode["start"], episode["end"], episode["mark"]) == (alert.to_dict(), end.to_dict(), "true")
        assert [rig.json(f"/view/{name}", episode=alert.episode) for name in ("traces", "measures")] == before
        assert kept(rig, alert) == [alert.onset - 30, alert.t + 60]


def test_a_clip_grows_and_is_on_disk_before_it_is_complete(rig, tmp_path):
    rig.play(noise(0, 20))
    rig.alert(alert := start(20))
    with closing(Store(tmp_path / "dashboard.sqlite")) as store:
        until(lambda: store.clip(alert.episode))
    rig.play(noise(20, 25))
    assert kept(rig, alert) == [0, 25]


@pytest.mark.parametrize(
    ("blocks", "info"), [(noise(900, 905), stream_info()), (noise(25, 30, 1), stream_info(labels=["Cz"]))]
)
def test_a_long_gap_or_another_device_ends_a_clip_and_keeps_it(rig, blocks, info):
    rig.play(noise(0, 20))
    rig.alert(alert := start(23, onset=20, kind="signal_lost"))
    rig.play(blocks, info)
    assert kept(rig, alert) == [0, 20]
    assert len(rig.json("/view/traces", episode=alert.episode)["rows"]) == 3


def test_clips_of_seizure_alerts_are_the_last_to_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr("streamrec.review.store.MAX_CLIP_BYTES", 250)
    alerts = [start(1), start(2, kind="signal_bad"), start(3), start(4)]
    with closing(Store(tmp_path / "store")) as store:
        left = []
        for alert in alerts:
            store.save(Entry("run", "", Episode.of(alert)))
            store.save_clip(alert.episode, bytes(100))
            left.append([a.t for a in alerts if store.clip(a.episode)])
    assert left == [[1], [1, 2], [1, 3], [3, 4]]


def test_judged_episodes_are_never_dropped_or_overwritten(tmp_path, monkeypatch):
    monkeypatch.setattr("streamrec.review.store._MAX_UNJUDGED", 2)
    first = start(1)
    with closing(Store(tmp_path / "store")) as store:
        store.save_mark(Entry("run", "", Episode.of(first), mark="true"))
        for t in range(2, 7):
            store.save(Entry("run", "", Episode.of(start(t))))
        store.save(Entry("later", "", Episode.of(first.end(9, message=""))))
        found = [(e.episode.t, bool(e.episode.end_alert), e.mark) for e in store.ictal("run", "bed")]
    assert found == [(1, True, "true"), (5, False, None), (6, False, None)]


async def test_a_mark_is_written_though_the_browser_leaves_while_the_disk_is_busy(tmp_path):
    logbook, disk = Logbook(tmp_path / "store", lambda entry: None), threading.Event()
    await logbook.open()
    logbook.add(alert := start())
    logbook.write(lambda store: disk.wait(60))
    marking = asyncio.create_task(logbook.mark(await logbook.find(alert.episode), "true"))
    await asyncio.sleep(0)
    await cancel([marking])
    disk.set()
    await logbook.close()
    with closing(Store(tmp_path / "store")) as store:
        assert store.episode(alert.episode).mark == "true"


def test_a_newer_store_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "dashboard.sqlite")) as db:
        db.execute(f"PRAGMA user_version = {STORE_VERSION + 1}")
    with pytest.raises(InputError, match="Upgrade streamrec"):
        Rig(tmp_path).__enter__()


def test_a_damaged_store_is_left_alone_and_reported_and_the_page_works(tmp_path):
    (tmp_path / "dashboard.sqlite").write_text("not a database" * 100)
    with Rig(tmp_path) as rig:
        rig.alert(alert := start())
        assert rig.mark(alert, "false")["mark"] == "false"
        assert "marks are lost" in rig.json("/api/status")["problems"][0]
    assert (tmp_path / "dashboard.sqlite").read_text() == "not a database" * 100


def test_a_full_disk_hides_no_alert_and_is_reported(rig, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(Store, "save", full)
    rig.status(monitor(bed="ictal"))
    rig.alert(alert := start())
    assert len(rig.json("/api/episodes")["episodes"]) == 1
    assert "disk is full" in until(lambda: rig.dashboard.problem)
    refusal = rig.ask(f"/api/episodes/{alert.episode}/mark", method="PUT", body='{"mark": "true"}')
    assert (refusal.status, b"disk is full" in refusal.data) == (503, True)
    assert rig.json("/healthz")["status"] == "degraded"
