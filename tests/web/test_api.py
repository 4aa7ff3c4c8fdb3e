import asyncio
import re
import time
from dataclasses import replace

import pytest

from streamrec.alert import iso_time
from streamrec.errors import InputError
from streamrec.sinks.liveness import Liveness
from streamrec.status import MonitorStatus, StreamStatus
from streamrec.web.health import health
from tests.web.rig import monitor, start


def described(ward):
    return [heard.to_dict() for heard in ward.monitors()]


def states(ward):
    return [(m["state"], [stream["state"] for stream in m["streams"]]) for m in described(ward)]


async def test_the_streams_of_a_monitor_that_falls_silent_are_unknown(simulated_time):
    ward = Liveness()
    ward.update(monitor("a", bed="normal"))
    await asyncio.sleep(9)
    ward.update(monitor("b", cage="ictal"))
    assert states(ward) == [("online", ["normal"]), ("online", ["ictal"])]
    await asyncio.sleep(2)
    assert states(ward) == [("stale", ["unknown"]), ("online", ["ictal"])]
    assert health(described(ward), "") == {"status": "degraded", "problems": ["Monitor a is stale."]}


def test_a_last_will_keeps_the_streams_that_went_unwatched():
    ward = Liveness()
    ward.update(monitor(bed="ictal"))
    ward.update(monitor(online=False))
    assert states(ward) == [("offline", ["unknown"])]
    assert "seizure alert was on" in described(ward)[0]["streams"][0]["detail"]


def test_an_old_retained_status_does_not_count_but_a_slow_clock_does_no_harm():
    ward = Liveness()
    old = monitor(bed="normal").model_copy(update={"time": iso_time(time.time() - 3600)})
    ward.update(old)
    assert states(ward) == [("stale", ["unknown"])]
    ward.update(old)
    assert states(ward) == [("online", ["normal"])]


@pytest.mark.parametrize(
    ("status", "verdict", "codes"),
    [
        (None, b"down", [503, 503]),
        (monitor(bed="normal", cage="ictal"), b"ok", [200, 200]),
        (monitor(bed="normal", cage="no_signal"), b"degraded", [200, 503]),
        (monitor(bed="normal", problems=("The disk is full.",)), b"degraded", [200, 503]),
        (monitor(bed="normal", cage="warming_up"), b"degraded", [200, 503]),
        (monitor(), b"degraded", [200, 503]),
        (monitor(bed="normal", online=False), b"down", [503, 503]),
    ],
)
def test_health(rig, status, verdict, codes):
    if status:
        rig.status(status)
    plain, strict = rig.ask("/healthz"), rig.ask("/healthz?strict")
    assert [plain.status, strict.status] == codes
    assert b'"status": "%s"' % verdict in plain.data


def test_metrics_keep_a_name_inside_its_label(rig):
    name = 'bed "1"\\\nstreamrec_monitor_up 7'
    stream = StreamStatus(name=name, state="ictal", lag_s=0.25, counters={"samples": 12_345_678_901})
    rig.status(MonitorStatus(monitor="ward", streams=(stream,)))
    rig.alert(start(stream=name))
    lines = rig.ask("/metrics").data.decode().splitlines()
    label = r'\w+="(?:[^"\\]|\\["\\n])*"'
    assert all(re.fullmatch(rf"# .*|\w+(\{{{label}(,{label})*\}})? [\d.]+", line) for line in lines)
    key = r'stream="bed \"1\"\\\nstreamrec_monitor_up 7"'
    assert {
        'streamrec_monitor_up{monitor="ward"} 1',
        f'streamrec_stream_state{{monitor="ward",{key},state="ictal"}} 1',
        f'streamrec_stream_state{{monitor="ward",{key},state="normal"}} 0',
        f'streamrec_stream_lag_seconds{{monitor="ward",{key}}} 0.25',
        f'streamrec_stream_counter_total{{monitor="ward",{key},counter="samples"}} 12345678901',
        f'streamrec_episodes_total{{{key},kind="ictal"}} 1',
        f'streamrec_episodes_total{{{key},kind="signal_lost"}} 0',
    } <= set(lines)


def test_an_episode_joins_its_alerts_in_any_order_and_once(rig):
    first, second = start(10), start(50, stream="cage")
    ends = [alert.end(alert.t + 20, message="Over.") for alert in (first, second)]
    rig.alert(first, first, ends[0], ends[1], second, ends[1])
    listed = rig.json("/api/episodes")["episodes"]
    assert [(e["start"], e["end"]) for e in listed] == [
        (second.to_dict(), ends[1].to_dict()),
        (first.to_dict(), ends[0].to_dict()),
    ]
    assert [e["episode"] for e in rig.json("/api/episodes", stream="bed")["episodes"]] == [first.episode]


def test_signal_faults_cannot_push_a_seizure_off_the_list(rig, monkeypatch):
    monkeypatch.setattr("streamrec.review.logbook.LISTED", 3)
    faults = [start(t, kind="signal_bad") for t in range(20, 30)]
    rig.alert(start(10), *faults)
    assert [e["start"]["t"] for e in rig.json("/api/episodes")["episodes"]] == [29, 28, 27, 10]
    assert rig.json(f"/api/episodes/{faults[0].episode}")["start"]["t"] == 20


def test_early_detections_push_neither_a_seizure_nor_a_fault_off_the_list(rig, monkeypatch):
    monkeypatch.setattr("streamrec.review.logbook.LISTED", 3)
    early = [start(30 + t, kind="early") for t in range(5)]
    rig.alert(start(10), start(20, kind="signal_bad"), *early)
    kinds = [episode["kind"] for episode in rig.json("/api/episodes")["episodes"]]
    assert (kinds.count("early"), kinds.count("ictal"), kinds.count("signal_bad")) == (3, 1, 1)


def test_a_mark_is_set_kept_through_the_end_and_cleared(rig):
    rig.alert(alert := replace(start(), episode="a/b ?é"))
    assert rig.mark(alert, "acknowledged")["marked"].endswith("Z")
    rig.alert(alert.end(130, message="Over."))
    assert rig.json("/api/episodes")["episodes"][0]["mark"] == "acknowledged"
    cleared = rig.mark(alert, None)
    assert (cleared["mark"], cleared["marked"], cleared["end"]["t"]) == (None, None, 130)


def test_a_bad_mark_is_refused_with_the_choices(rig):
    rig.alert(alert := start())
    path = f"/api/episodes/{alert.episode}/mark"
    for body in ("", "[]", "{}", '{"mark": true}', '{"mark": []}', '{"mark": "yes"}', "[" * 4000, b"\xff"):
        response = rig.ask(path, method="PUT", body=body)
        assert (response.status, b'"acknowledged"' in response.data) == (400, True), body
    assert rig.ask(path, method="PUT", body=" " * 5000).status == 413
    assert rig.ask("/api/episodes/none/mark", method="PUT", body='{"mark": null}').status == 404


def test_the_new_normal_reaches_the_monitor_or_is_refused_in_words(rig):
    asked = []

    async def accept(name):
        asked.append(name)
        if name == "cot":
            raise InputError("There is no signal.")
        return name == "rack/C3 & co"

    def post(**options):
        response = rig.ask("/api/new-normal", method="POST", **options)
        return response.status, response.data.decode()

    status, words = post(stream="bed")
    assert (status, "only subscribes" in words, rig.json("/api/status")["has_detectors"]) == (
        501,
        True,
        False,
    )
    rig.dashboard.attach(accept)
    assert post(stream="cot") == (409, "There is no signal.")
    assert [post(stream="rack/C3 & co")[0], post(stream="bed")[0], post()[0]] == [200, 404, 400]
    assert post(stream="bed", headers={"Origin": "http://other.example"})[0] == 403
    assert rig.ask("/api/new-normal", stream="bed").status == 405
    assert asked == ["cot", "rack/C3 & co", "bed"]
