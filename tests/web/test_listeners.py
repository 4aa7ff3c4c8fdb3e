import asyncio
import http.client
import json
import socket
import time
from contextlib import closing, contextmanager

import pytest

from streamrec.web.budget import Budget, BusyError
from streamrec.web.listeners import KEPT_EVENTS, Broadcast
from tests.web.rig import monitor, start, until


@contextmanager
def listening(rig, **headers):
    """The server-sent events, as dicts of their fields."""

    def events(response):
        while True:
            lines = iter(lambda: response.readline().decode().rstrip("\n"), "")
            event = dict(line.split(": ", 1) for line in lines)
            yield {**event, "data": json.loads(event["data"])}

    with closing(http.client.HTTPConnection("127.0.0.1", rig.port, timeout=30)) as connection:
        connection.request("GET", "/api/events", headers=headers)
        with connection.getresponse() as response:
            assert response.getheader("Content-Type") == "text/event-stream"
            yield events(response)


def next_of(events, name):
    return next(event for event in events if event["event"] == name)


def viewers(rig):
    return int(rig.ask("/metrics").data.split()[-1])


def test_a_subscriber_gets_statuses_alerts_and_marks(rig):
    with listening(rig) as events:
        assert next(events)["event"] == "reset"
        rig.status(monitor(bed="normal"))
        until(lambda: next_of(events, "status")["data"]["monitors"])
        rig.alert(alert := start(stream="bed\n\nevent: reset"))
        assert next_of(events, "alert")["data"] == alert.to_dict()
        rig.mark(alert, "true")
        assert next_of(events, "episode")["data"]["mark"] == "true"
    until(lambda: viewers(rig) == 0)


def test_a_subscriber_that_comes_back_gets_what_it_missed(rig):
    with listening(rig) as events:
        last = next(events)["id"]
    rig.alert(start(10), start(20))
    with listening(rig, **{"Last-Event-ID": last}) as events:
        assert [next_of(events, "alert")["data"]["t"] for _ in range(2)] == [10, 20]
    with listening(rig, **{"Last-Event-ID": "earlier-1"}) as events:
        assert next(events)["event"] == "reset"


async def test_a_listener_that_falls_behind_is_told_so_and_gets_only_the_latest_status():
    broadcast = Broadcast()
    events = broadcast.listen()
    await anext(events)
    for number in range(KEPT_EVENTS + 1):
        broadcast.publish("alert", {})
        broadcast.status({"n": number})
    assert (await anext(events)).name == "reset"
    assert json.loads((await anext(events)).data) == {"n": KEPT_EVENTS}
    await events.aclose()


@contextmanager
def stalled_client(rig):
    """A listener that reads nothing, and has been sent far more than the sockets' buffers hold."""
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        client.connect(("127.0.0.1", rig.port))
        client.sendall(b"GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        until(lambda: viewers(rig) == 1)
        rig.alert(*(start(t, message="x" * 200_000) for t in range(40)))
        yield


def test_a_client_that_does_not_read_holds_up_nobody(rig):
    with stalled_client(rig), listening(rig) as events:
        next(events)
        rig.alert(start(500))
        assert next_of(events, "alert")["data"]["t"] == 500
        assert viewers(rig) == 2
        rig.call(rig.dashboard.close())


def test_a_client_that_does_not_read_is_cut_off(rig):
    with stalled_client(rig):
        assert until(lambda: rig.skip_time(21) or viewers(rig) == 0)


def test_the_number_of_listeners_is_bounded(rig, monkeypatch):
    monkeypatch.setattr("streamrec.web.listeners.MAX_LISTENERS", 1)
    with listening(rig):
        assert rig.ask("/api/events").status == 503


async def test_drawing_rests_to_stay_within_its_share():
    def burn():
        began = time.thread_time()
        while time.thread_time() - began < 0.02:
            pass

    with closing(Budget("test", 0.1, burst_s=0)) as budget:
        began = time.monotonic()
        await asyncio.gather(*(budget.run(burn) for _ in range(3)))
        assert time.monotonic() - began >= 0.39


async def test_a_crowd_is_refused_and_not_queued(monkeypatch):
    monkeypatch.setattr("streamrec.web.budget._MAX_WAITING", 2)
    with closing(Budget("test", 1)) as budget:
        waiting = [asyncio.create_task(budget.run(int)) for _ in range(2)]
        await asyncio.sleep(0)
        with pytest.raises(BusyError):
            await budget.run(int)
        assert await asyncio.gather(*waiting) == [0, 0]
