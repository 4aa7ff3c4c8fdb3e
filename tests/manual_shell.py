"""Runs the manual's shell examples in this process, on made-up files and with stand-ins on loopback.

Each ``streamrec`` command really runs, and one that never ends is stopped once it is ready. A benchmark, an
experiment or a command for a cluster goes through its own parser and no further.
"""

import argparse
import logging
import os
import re
import runpy
import shlex
import signal
import subprocess
import sys
import threading
import tomllib
import warnings
from contextlib import contextmanager, nullcontext, redirect_stdout
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import edfio
import numpy as np
import pytest
import trustme
from typer.main import get_command

from streamrec.cli import app
from streamrec.monitor import process
from tests.brokers import Amqtt
from tests.evaluation.archive import START, run, write_events

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))
# Programs of other projects. Any that is not named here fails the test.
NOT_RUN = {"dask", "mosquitto_pub", "curl", "sudo", "systemctl", "journalctl"}
FS, SECONDS, SEIZURE = 128, 90, (65, 15)


def commands(blocks):
    lines = "\n".join(blocks).replace("\\\n", " ").splitlines()
    return [line for line in lines if shlex.split(line, comments=True)]


def write_recording(path, labels=("C3",), start=START):
    """Noise with one labelled seizure of sharp waves."""
    t = np.arange(SECONDS * FS) / FS
    seizure = 300 * (5 * t % 1 - 0.5) * ((t >= SEIZURE[0]) & (t < sum(SEIZURE)))
    noise = np.random.default_rng(0).normal(0, 5, (len(labels), len(t)))
    signals = [
        edfio.EdfSignal(x + seizure, FS, label=label, physical_dimension="uV")
        for x, label in zip(noise, labels, strict=True)
    ]
    path.parent.mkdir(exist_ok=True)
    edfio.Edf(signals, recording=edfio.Recording(startdate=start.date()), starttime=start.time()).write(path)
    write_events(path.with_name(f"{path.stem}_events.tsv"), [SEIZURE], seconds=SECONDS)


def write_inputs(folder):
    """The files that the pages name."""
    for name in "night", "archive/a", "corpus/a", "rat3/a", "mouse-7/a", "cage-3/a":
        write_recording(folder / f"{name}.edf")
    write_recording(folder / "cage-3/b.edf", start=START + timedelta(seconds=SECONDS))
    write_recording(folder / "rack.edf", ("ch1", "ch2", "ch3"))
    noise = np.random.default_rng(0).normal(0, 0.02, (500, 2))
    np.savetxt(folder / "table.csv", noise, delimiter=",", header="Fp1,T7", comments="")
    (folder / "groups.csv").write_text("subject,group\nnight,treated\n")
    (folder / "password.txt").write_text("made-up\n")
    trustme.CA().cert_pem.write_to_path(folder / "ca.pem")


class Accepting(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def services():
    """The ports of a broker, and of a server that accepts every notification."""
    with Amqtt() as broker, HTTPServer(("127.0.0.1", 0), Accepting) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        yield broker.port, server.server_port
        server.shutdown()


@contextmanager
def lsl_consumer(name):
    """``replay`` waits for one."""
    import pylsl

    pulled, done = [], threading.Event()

    def consume():
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0])
        while not done.is_set():
            pulled.extend(inlet.pull_chunk(timeout=0.1)[1])
        inlet.close_stream()

    (thread := threading.Thread(target=consume)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    assert pulled


class ParsedError(Exception):
    """Ends a program whose arguments were accepted."""


class Shell:
    def __init__(self, monkeypatch, broker_port, http_port):
        self.monkeypatch = monkeypatch
        self.stand_ins = {
            r"(mqtts?://(?:\w+@)?)[\w.:-]+": rf"\g<1>127.0.0.1:{broker_port}",
            r"ntfy://": f"ntfy://127.0.0.1:{http_port}/",
            r"--web-address \S+|--web(?!\S)": "--web-address 0",
            r"streamrec review": "streamrec review --web-address 0",
            r"(sim://[\w-]+)(?!\S)": r"\1?duration_s=4",
        }

    def save(self, name, text):
        Path(name).write_text(self.on_loopback(text), encoding="utf-8")

    def on_loopback(self, text):
        for pattern, stand_in in self.stand_ins.items():
            text = re.sub(pattern, stand_in, text)
        assert not re.search(r"\b(?!lsl|sim)[a-z]+://(?!(\w+@)?127\.0\.0\.1)", text), f"No stand-in: {text}"
        return text

    def run(self, line):
        if line.split()[0] in NOT_RUN:
            return
        words = shlex.split(self.on_loopback(line), comments=True)
        if words[0] == "export":
            self.monkeypatch.setenv(*words[1].split("=", 1))
            return
        with self.monkeypatch.context() as patch:
            while re.match(r"[A-Z_]+=", words[0]):
                patch.setenv(*words.pop(0).split("=", 1))
            output = os.devnull
            if words[-2:-1] == [">"]:
                *words, _, output = words
            with Path(output).open("w", encoding="utf-8") as stdout, redirect_stdout(stdout):
                self._run(words, patch)

    def _run(self, words, patch):
        match [Path(words[0]).name, *words[1:]]:
            case ["streamrec", name, *arguments] if "--scheduler" in arguments:
                get_command(app).commands[name].make_context(name, arguments)
            case ["streamrec", "replay", _, "--to", address, *_] if address.startswith("lsl://"):
                with lsl_consumer(address.removeprefix("lsl://")):
                    run(*words[1:])
            case ["streamrec", "monitor", _, "--speed", "inf"]:
                run(*words[1:])
            case ["streamrec", *arguments]:
                if "results/" in arguments:
                    run("analyze", "night.edf", "--out", "results")
                with ctrl_c_when_ready():
                    run(*arguments)
            case ["python" | "python3", "-c", code]:
                print(subprocess.check_output([sys.executable, "-c", code], text=True), end="")
            case ["python" | "python3", "-m", module, *arguments]:
                parse_only(module, arguments, patch)
            case ["pip", "install", *targets]:
                for extras in re.findall(r"\[(.*?)]", " ".join(targets)):
                    assert set(extras.split(",")) <= set(PROJECT["project"]["optional-dependencies"])
            case _:
                pytest.fail(f"Do not know how to run {words}")


def parse_only(module, arguments, patch):
    parse = argparse.ArgumentParser.parse_args

    def parse_and_end(parser, *_):
        parse(parser, arguments)
        raise ParsedError

    patch.setattr(argparse.ArgumentParser, "parse_args", parse_and_end)
    # runpy warns of a module that another test has imported.
    quietly = warnings.catch_warnings(action="ignore", category=RuntimeWarning)
    with pytest.raises((ParsedError, SystemExit)) as ended, quietly:
        runpy.run_module(module, run_name="__main__")
    assert getattr(ended.value, "code", 0) == 0


@contextmanager
def ctrl_c_when_ready():
    def press(record):
        if re.match(r"Monitor .* is ready|The demo is ready|Subscribed to|Review: ", record.getMessage()):
            signal.raise_signal(signal.SIGINT)

    log, handler = logging.getLogger("streamrec"), logging.Handler()
    handler.emit = press
    log.addHandler(handler)
    # A suite that runs in the background ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        log.removeHandler(handler)


@pytest.fixture
def shell(tmp_path, monkeypatch, caplog, services):
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path)
    caplog.set_level(logging.INFO, "streamrec")
    # These would tune the whole process, and make Ctrl-C end it.
    monkeypatch.setattr(process, "unattended", nullcontext)
    monkeypatch.setattr(process, "settle_memory", lambda: None)
    monkeypatch.setattr(sys, "setswitchinterval", lambda _: None)
    return Shell(monkeypatch, *services)
