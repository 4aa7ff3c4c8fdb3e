"""Trials, their log, and each kind of target on the real thing."""

import asyncio
import json
import os
import select
import signal
import socket
import sys
import threading
import uuid
from contextlib import contextmanager
from itertools import count
from urllib.parse import quote

import numpy as np
import pytest
import serial

import streamrec
from streamrec import Alert, InputError, Triggers
from streamrec.detection.subjects import SubjectList
from streamrec.monitor.source_list import WatchedSource
from streamrec.monitor.trigger_targets import trigger_sender
from streamrec.runtime import clock
from tests.monitor.doubles import FS, Sender, eeg, until
from tests.simulated_time import skip_time

NUMBERS = count()
CONFIG = {
    "hop_s": 0.25,
    "measures": {"power": {"kind": "band_power", "band_hz": [2, 30], "window_s": 1}},
    "rules": {"loud": {"kind": "early", "all": [{"measure": "power", "above": 1000}]}},
}
WARD = [WatchedSource(Sender("rack"), SubjectList(CONFIG, per_channel=True).default)]


@pytest.fixture
def log(tmp_path):
    return tmp_path / "triggers.jsonl"


def sender_to(*targets, **options):
    options = {"max_age_s": 60, "refractory_s": 0, **options}
    return trigger_sender(Triggers(*targets, **options), WARD, "test")


def fire(sender, subject="rack"):
    alert = Alert.start(run="", stream="rack", subject=subject, kind="early", t=next(NUMBERS), onset=0)
    sender.take(alert, taken_at=clock.now(), fault="", resumed=False)


def records(log, *events):
    return [r for r in map(json.loads, log.read_text().splitlines()) if r["event"] in events]


def outcomes(log):
    return [r["reason"] or r["event"] for r in records(log, "trigger", "sham", "suppressed")]


@contextmanager
def receiver(port=0):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", port))
        udp.settimeout(30)
        yield udp, f"udp://127.0.0.1:{udp.getsockname()[1]}"


@pytest.fixture
def recording(tmp_path):
    """Loud from 4 s on, and long enough to outlast a test."""
    samples = np.r_[eeg(0, 4).samples, eeg(4, 200, seizure=True).samples]
    np.savetxt(path := tmp_path / "loud.csv", samples, "%.2f", ",", header="C3,C4", comments="")
    return path


@pytest.fixture
def terminal():
    """The name of a pseudo-terminal, and a function that reads what was written to it."""
    ours, theirs = os.openpty()

    def read(size):
        data = b""
        while len(data) < size and select.select([ours], [], [], 100)[0]:
            data += os.read(ours, size - len(data))
        return list(data)

    yield os.ttyname(theirs), read
    os.close(ours)
    os.close(theirs)


async def test_the_refractory_time_and_the_limit_hold_for_each_subject_and_across_restarts(log):
    async def run(*steps):
        sender = sender_to(lambda _: None, refractory_s=100, max_per_hour=2, log=log)
        async with sender:
            for wait_s, subject in steps:
                skip_time(wait_s)
                fire(sender, subject)

    await run((0, "a"), (50, "a"), (0, "b"))
    await run((0, "a"), (60, "a"), (200, "a"))
    await run((0, "a"), (3400, "a"))
    assert outcomes(log) == [
        *("trigger", "refractory", "trigger"),
        *("refractory", "trigger", "rate_limit"),
        *("rate_limit", "trigger"),
    ]
    assert [r["trial"] for r in records(log, "trigger")] == [1, 1, 2, 3]


@pytest.mark.parametrize("tail", ["", '{"schema": 1, "event": "trig'])
async def test_after_a_crash_a_trial_may_be_missing_from_the_log(log, tail):
    log.write_text('{"schema": 1, "event": "start", "time": "2020-01-01T00:00:00.000Z"}\n' + tail)
    heard = []
    for wait_s in (0, 10, 100):
        async with (sender := sender_to(heard.append, refractory_s=100, log=log)):
            skip_time(wait_s)
            fire(sender)
    assert log.read_text().count('"reason": "restart"') == 2
    assert len(heard) == 1


async def test_sham_trials_follow_the_seed_alone_and_send_nothing(tmp_path):
    async def shams(name, seed, runs, others=False):
        with receiver() as (udp, address):
            for trials in runs:
                async with (sender := sender_to(address, sham=0.3, seed=seed, log=tmp_path / name)):
                    for _ in range(trials):
                        for subject in ["m1", "m2"] if others else ["m1"]:
                            fire(sender, subject)
            real = [r["id"] for r in records(tmp_path / name, "trigger")]
            assert [json.loads(udp.recv(999))["id"] for _ in real] == real
            assert not select.select([udp], [], [], 0)[0]
        return [r["trial"] for r in records(tmp_path / name, "sham") if r["subject"] == "m1"]

    first = await shams("a", 7, [60])
    assert 8 <= len(first) <= 28
    assert await shams("b", 7, [25, 35], others=True) == first
    assert await shams("c", 8, [60]) != first


async def test_udp_reports_a_missing_receiver_and_reaches_it_once_it_is_there(log):
    with receiver() as (udp, address):
        port = udp.getsockname()[1]
    async with (sender := sender_to(address, log=log)):
        fire(sender)
        assert "refused" in sender.problems()[0]
        with receiver(port) as (udp, _):
            fire(sender)
            assert json.loads(udp.recv(999))["trial"] == 2
        assert not sender.problems()


async def test_a_command_gets_the_subject_as_data(log, tmp_path):
    subject, out = f"-x; touch {tmp_path}/no $(id)", tmp_path / "a b+c"
    script = quote('cat > "$0"; exit 3')
    async with (sender := sender_to(f"command://sh?arg=-c&arg={script}&arg={out}", log=log)):
        fire(sender, subject)
        assert "status 3" in (await until(sender.problems))[0]
    assert json.loads(out.read_text())["subject"] == subject
    assert not (tmp_path / "no").exists()


async def test_a_slow_function_delays_nobody_and_gets_no_queue(log):
    release, calls = threading.Event(), []

    def slow(trigger):
        calls.append(trigger["subject"])
        release.wait(60)

    async with (sender := sender_to(slow, log=log)):
        for subject in ("a", "a", "b"):
            fire(sender, subject)
        await until(lambda: len(calls) == 2)
        assert "still busy" in sender.problems()[0]
        release.set()
    assert sorted(calls) == ["a", "b"]
    assert len(records(log, "sent")) == 2


async def test_the_age_is_judged_again_for_each_target(log):
    with receiver() as (udp, address):
        sender = sender_to(address, max_age_s=30, log=log)
        async with sender:
            write = sender._log.write
            sender._log.write = lambda *record: (skip_time(31), write(*record))
            fire(sender)
        assert not select.select([udp], [], [], 0)[0]
    assert "too old" in records(log, "failed")[0]["detail"]


async def test_records_wait_for_a_log_that_cannot_be_written(log):
    heard = []
    async with (sender := sender_to(heard.append, log=log)):
        log.unlink()
        log.mkdir()
        fire(sender)
        assert "Cannot write the trigger log" in (await until(sender.problems))[0]
        await until(lambda: heard)
        log.rmdir()
    assert outcomes(log) == ["trigger"]


async def test_subjects_share_a_port_and_an_exception_leaves_it_low(log, terminal):
    name, read = terminal
    lines = f"serial://{name}?subject=rack/a&pulse_s=60", f"serial://{name}?subject=rack/b&code=4"

    async def run():
        async with (sender := sender_to(*lines, log=log)):
            assert read(1) == [0]
            fire(sender, "a")
            assert read(1) == [1]
            fire(sender, "b")
            assert read(2) == [5, 1]
            raise KeyError

    with pytest.raises(KeyError):
        await run()
    assert read(1) == [0]


@pytest.mark.parametrize(("line", "looped"), [("rts", "cts"), ("dtr", "dsr")])
async def test_a_control_line_is_high_only_during_its_pulse(log, monkeypatch, line, looped):
    ports, real = [], serial.serial_for_url
    monkeypatch.setattr(serial, "serial_for_url", lambda *a, **k: ports.append(real(*a, **k)) or ports[0])
    async with (sender := sender_to(f"serial://loop://?line={line}&pulse_s=60", log=log)):
        assert (ports[0].cts, ports[0].dsr) == (False, False)
        fire(sender)
        await until(lambda: getattr(ports[0], looped))
        sender.disarm()
        assert (ports[0].cts, ports[0].dsr) == (False, False)
        fire(sender)
    assert outcomes(log) == ["trigger", "stopping"]


async def test_an_unplugged_port_is_reported_and_is_low_when_it_is_back(log, tmp_path, terminal):
    ours, theirs = os.openpty()
    (link := tmp_path / "port").symlink_to(os.ttyname(theirs))
    async with (sender := sender_to(f"serial://{link}", log=log)):
        os.close(ours)
        os.close(theirs)
        link.unlink()
        fire(sender)
        assert "port has failed" in (await until(sender.problems))[0]
        link.symlink_to(terminal[0])
        assert await asyncio.to_thread(terminal[1], 1) == [0]


@pytest.mark.parametrize("name_of_signal", ["SIGTERM", "SIGHUP"])
async def test_a_signal_ends_a_pulse(log, tmp_path, terminal, recording, name_of_signal):
    import tomli_w

    (config := tmp_path / "config.toml").write_text(tomli_w.dumps(CONFIG))
    name, read = terminal
    arguments = f"-m streamrec monitor {recording} --fs {FS} --speed 10 --trigger-max-age 60 -c {config}"
    arguments += f" --trigger serial://{name}?pulse_s=60&code=9 --trigger-log {log}"
    # Under nohup, the monitor would inherit that SIGHUP is ignored.
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    process = await asyncio.create_subprocess_exec(sys.executable, *arguments.split())
    signal.signal(signal.SIGHUP, before)
    try:
        assert await asyncio.to_thread(read, 2) == [0, 9]
    finally:
        process.send_signal(signal.Signals[name_of_signal])
        await process.wait()
    assert process.returncode == 0
    assert read(1) == [0]
    assert len(records(log, "sent", "stop")) == 2


async def test_an_lsl_marker(log):
    import pylsl

    name = uuid.uuid4().hex
    async with (sender := sender_to(f"lsl://{name}", log=log)):
        fire(sender)
        assert "No inlet" in sender.problems()[0]
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0], recover=False)
        inlet.open_stream(60)
        fire(sender)
        assert json.loads(inlet.pull_sample(60)[0][0])["trial"] == 2
        del inlet


def test_watch_calls_a_function(log, recording):
    heard = []
    triggers = Triggers(heard.append, max_age_s=60, log=log)
    for alert in streamrec.watch(recording, CONFIG, fs=FS, speed=10, triggers=triggers):
        if alert.kind == "early":
            break
    assert [trigger["id"] for trigger in heard] == [alert.episode]


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        ("127.0.0.1:9", {}, "udp://HOST:PORT"),
        ("udp://127.0.0.1", {}, "a host and a port"),
        ("udp://127.0.0.1:9?subjct=a", {}, "Did you mean 'subject'"),
        ("udp://127.0.0.1:9?subject=", {}, "with a value"),
        ("command://no such program", {}, "no program"),
        ("serial://loop://?pulse_s=nan", {}, "pulse_s is a number"),
        ("serial://loop://?code=256", {}, "code is a number"),
        ("serial://{folder}/absent", {}, "Cannot use the serial port"),
        ("serial://{terminal}?line=rts", {}, "has the line 'rts'"),
        (print, {"sham": 50}, "from 0 to 1"),
        (print, {"on": "ictal"}, "no rule of the kind 'ictal'"),
        (print, {"log": "{folder}"}, "Cannot keep the trigger log"),
        (print, {"log": "{folder}/newer"}, "Upgrade"),
    ],
)
async def test_what_can_never_work_is_refused(target, options, words, tmp_path, terminal):
    def filled(value):
        return value.format(folder=tmp_path, terminal=terminal[0]) if isinstance(value, str) else value

    (tmp_path / "newer").write_text('{"schema": 2, "event": "start"}\n')
    with pytest.raises(InputError, match=words):
        async with sender_to(filled(target), **{key: filled(value) for key, value in options.items()}):
            pass


def test_an_unknown_subject_and_a_recording_without_pauses_are_refused(recording):
    with pytest.raises(InputError, match="names no subject"):
        streamrec.watch(recording, CONFIG, fs=FS, triggers=Triggers("udp://127.0.0.1:9?subject=m1"))
    with pytest.raises(InputError, match="Lower the speed"):
        streamrec.watch(recording, CONFIG, fs=FS, speed=float("inf"), triggers=Triggers(print))
