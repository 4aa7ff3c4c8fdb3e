"""What the tests of live transports share: waiting, collecting, publishing, and real processes."""

import asyncio
import json
import subprocess
import sys
import time
import uuid
from contextlib import aclosing, asynccontextmanager, suppress

import numpy as np

from streamrec.alert import Alert
from streamrec.errors import SourceLostError
from streamrec.mqtt.address import parse_broker_address
from streamrec.mqtt.broker import connected
from streamrec.sinks.sink import Sink
from streamrec.sources.recording import Recording
from streamrec.stream import Block, StreamInfo


def unique(stem="eeg"):
    return f"{stem}-{uuid.uuid4().hex[:8]}"


async def until(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.01)
    return result


@asynccontextmanager
async def running(work):
    task = asyncio.ensure_future(work)
    try:
        yield task
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


class Taken:
    """What a source has delivered."""

    def __init__(self):
        self.infos, self.blocks, self.losses = [], [], []

    async def read(self, source):
        """Connect again and again, as the monitor does."""
        while True:
            try:
                async with aclosing(source.connect()) as items:
                    async for item in items:
                        (self.blocks if isinstance(item, Block) else self.infos).append(item)
            except SourceLostError as error:
                self.losses.append(str(error))
            await asyncio.sleep(0.05)

    @property
    def count(self):
        return sum(len(block.samples) for block in self.blocks)

    @property
    def samples(self):
        return np.concatenate([block.samples for block in self.blocks])

    @property
    def indices(self):
        return np.concatenate([np.arange(block.index, block.end) for block in self.blocks])


@asynccontextmanager
async def taking(source):
    taken = Taken()
    async with running(taken.read(source)):
        yield taken


@asynccontextmanager
async def finding(finder):
    """What each found source has delivered, by name."""
    found = {}

    async def find():
        async with asyncio.TaskGroup() as readers, aclosing(finder.find()) as sources:
            async for source in sources:
                assert source.name not in found
                found[source.name] = Taken()
                readers.create_task(found[source.name].read(source))

    async with running(find()):
        yield found


class GappedRecording(Recording):
    """Noise in stretches of (index, length), as an EDF+D file has them."""

    def __init__(self, stretches, *, fs=256.0, labels=("Fp1", "Cz", "O2")):
        rng = np.random.default_rng(0)
        self.info = StreamInfo("recording", fs, labels, "uV")
        self.pieces = [Block(at, rng.normal(0, 50, (n, len(labels))).astype("f4")) for at, n in stretches]
        self.samples, self.end = sum(n for _, n in stretches), self.pieces[-1].end

    def blocks(self):
        return iter(self.pieces)


def client(broker, **options):
    return connected(parse_broker_address(broker.uri("unused")), **options)


@asynccontextmanager
async def overhearing(broker, pattern):
    """The messages that a plain subscriber gets."""
    messages = []
    async with client(broker, receiver=messages.append) as connection:
        await connection.subscribe([(pattern, 1)])
        yield messages


def description(**changes):
    return json.dumps({"version": 1, "fs": 256, "labels": ["C3", "C4"], "unit": "uV", **changes}).encode()


def json_block(index, samples=((1, 2),), **more):
    return json.dumps({"index": index, "samples": samples, **more}).encode()


def an_alert(t, stream="bed1", **details):
    return Alert.start(run="test", stream=stream, kind="ictal", t=float(t), onset=float(t), **details)


@asynccontextmanager
async def opened(sink):
    await sink.open()
    try:
        yield sink
    finally:
        await sink.close()


class Kept(Sink):
    def __init__(self):
        super().__init__("kept")
        self.alerts, self.statuses = [], {}

    async def alert(self, alert):
        self.alerts.append(alert)

    async def status(self, status):
        self.statuses[status.monitor] = status


class Process:
    """``python ARGS``, with its output in files that can be read while it runs."""

    def __init__(self, folder, *args):
        self._out, self._err = (folder / unique(name) for name in ("out", "err"))
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.popen = subprocess.Popen([sys.executable, *map(str, args)], stdout=out, stderr=err)

    @property
    def out(self):
        return self._out.read_text(encoding="utf-8")

    @property
    def err(self):
        return self._err.read_text(encoding="utf-8")

    async def says(self, text):
        await until(lambda: text in self.err or self.popen.poll() is not None)
        assert text in self.err

    async def ended(self, signal=None):
        if signal:
            self.popen.send_signal(signal)
        await until(lambda: self.popen.poll() is not None)
        assert "Traceback" not in self.err
        return self.popen.returncode

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.popen.kill()
        self.popen.wait()


def command(folder, *args):
    return Process(folder, "-m", "streamrec", *args)
