"""streamrec.watch, on files and on a real broker."""

import asyncio
import os
import signal
import threading
import time
from math import inf
from pathlib import Path

import numpy as np
import pytest

from streamrec import Detector, InputError, open_recording, watch
from tests import brokers
from tests.evaluation.archive import write_edf
from tests.live import client, description, json_block, until
from tests.monitor.doubles import QUICK

mosquitto = brokers.mosquitto


@pytest.fixture
def path(tmp_path):
    return write_edf(tmp_path / "bed.edf", [(20, 10, 200)], seconds=60, labels=("C3", "C4"))


@pytest.fixture
def endless(tmp_path):
    """A seizure after a tenth of a second, and then more signal than a test would wait for."""
    path = write_edf(tmp_path / "long.edf", [(10, 3000, 200)], seconds=3000)
    return lambda: watch(path, QUICK, speed=100)


def watching():
    return [thread for thread in threading.enumerate() if thread.name == "streamrec-watch"]


@pytest.fixture(autouse=True)
def _nothing_is_left():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    yield
    assert not watching()
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == handlers
    assert not list(Path(os.environ["STREAMREC_STATE_DIR"]).iterdir())


def summary(alerts):
    return [(alert.kind, alert.phase, alert.t, alert.channels) for alert in alerts]


async def test_both_loops_give_the_detectors_alerts_inside_a_running_event_loop(path):
    options = {"labels": ["Fz", "Pz"], "channels": "Pz", "fs": 128}
    recording, detector = open_recording(path, **options), Detector(128, ["Pz"], QUICK)
    expected = summary(alert for block in recording.blocks() for alert in detector.update(block.samples))
    assert [each[:2] for each in expected] == [("ictal", "start"), ("ictal", "end")]
    assert summary(watch(path, config=QUICK, speed=inf, **options)) == expected
    assert summary([alert async for alert in watch(path, QUICK, speed=inf, **options)]) == expected


def test_each_channel_can_be_a_subject(path):
    assert {alert.subject for alert in watch(path, QUICK, speed=inf, per_channel=True)} == {"C3", "C4"}


def test_break_stops_it_and_it_cannot_be_mistaken_for_a_quiet_one(endless):
    for _ in (alerts := endless()):
        assert watching()
        break
    assert not watching()
    assert alerts.status.online is False
    with pytest.raises(InputError, match="has stopped"):
        list(alerts)


def test_an_exception_stops_it(endless):
    with pytest.raises(ZeroDivisionError):
        [alert.t / 0 for alert in endless()]


def test_ctrl_c_stops_it_while_it_waits(endless):
    def wait_for_ever():
        for _ in endless():
            threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()

    with pytest.raises(KeyboardInterrupt):
        wait_for_ever()


def test_close_ends_the_open_episodes_and_dropping_it_stops_it(endless):
    seen = []
    for alert in (alerts := endless()):
        seen.append((alert.phase, alert.interrupted))
        alerts.close()
    assert seen == [("start", False), ("end", True)]
    assert next(endless()).kind == "ictal"


async def test_an_async_loop_stops_it_on_break_and_on_cancellation(endless):
    async for _ in endless():
        break
    await until(lambda: not watching())

    async def consume():
        async for _ in endless():
            asyncio.current_task().cancel()

    with pytest.raises(asyncio.CancelledError):
        await asyncio.create_task(consume())
    assert not watching()


@pytest.mark.parametrize(
    ("source", "config"),
    [("lls://bed", "scalp"), ("sim://demo", "scapl"), (np.zeros(3), "scalp"), ([], "scalp")],
)
def test_bad_input_is_refused_before_any_loop(source, config):
    with pytest.raises(InputError):
        watch(source, config)


def test_a_file_that_breaks_off_is_an_error_after_its_alerts(path):
    alerts, seen = watch(path, QUICK, speed=inf), []
    path.unlink()
    with pytest.raises(InputError, match="Cannot read"):
        seen.extend(alerts)
    assert seen[0].kind == "signal_lost"


async def test_a_sender_that_comes_late_is_lost_and_then_watched(mosquitto):
    async def send():
        async with client(mosquitto) as sender:
            await sender.publish("eeg/bed/info", description(), retain=True)
            began, index, rng = time.monotonic(), 0, np.random.default_rng(0)
            while True:
                await sender.publish("eeg/bed", json_block(index, rng.normal(size=(32, 2)).tolist()))
                index += 32
                await asyncio.sleep(began + index / 256 - time.monotonic())

    seen = []
    async with asyncio.TaskGroup() as tasks:
        async for alert in (alerts := watch(mosquitto.uri("eeg/bed"), QUICK)):
            seen.append((alert.kind, alert.phase, alert.interrupted))
            if len(seen) == 1:
                sending = tasks.create_task(send())
            else:
                sending.cancel()
                await asyncio.to_thread(alerts.close)
    assert seen[:2] == [("signal_lost", "start", False), ("signal_lost", "end", False)]
