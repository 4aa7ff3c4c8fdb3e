"""A source that a test drives, a sink that it reads, and a monitor between them."""

import asyncio
from contextlib import asynccontextmanager, closing

import numpy as np

from streamrec.detection.compiling import prepare_kernels
from streamrec.detection.subjects import SubjectList
from streamrec.monitor.journal import Journal
from streamrec.monitor.source_list import WatchedSource
from streamrec.monitor.supervisor import Monitor
from streamrec.runtime import clock
from streamrec.sinks.sink import Sink
from streamrec.sources.source import Source, SourceFinder
from streamrec.stream import Block, StreamInfo

FS = 128
INFO = StreamInfo("sender", FS, ("C3", "C4"), "uV", "amp-1")
# Raises an ictal alert within seconds of a loud rhythm, after 5 s of warm-up.
QUICK = {
    "baseline": {"warmup_s": 5, "lag_s": 2},
    "measures": {"power": {"kind": "band_power", "band_hz": [2.5, 12]}},
    "rules": {
        "loud": {
            "kind": "ictal",
            "all": [{"measure": "power", "scale": "ratio", "above": 20}],
            "persist_s": 2,
            "refractory_s": 0,
        }
    },
}


def eeg(start_s, stop_s, *, seizure=False, channels=2, seed=0):
    """The block from `start_s` to `stop_s`."""
    index = np.arange(round(start_s * FS), round(stop_s * FS))
    samples = np.random.default_rng([seed, index[0]]).normal(0, 10, (len(index), channels))
    if seizure:
        samples += 200 * np.sin(2 * np.pi * 5.3 * index / FS)[:, None]
    return Block(int(index[0]), samples.astype(np.float32))


class Sender(Source):
    """Yields what it is sent, raises an exception that it is sent, and ends at None."""

    def __init__(self, name="bed", *items):
        super().__init__(name)
        self.attempts = []
        self._items = asyncio.Queue()
        self.send(*items)

    def send(self, *items):
        for item in items:
            self._items.put_nowait(item)

    async def connect(self):
        self.attempts.append(clock.now())
        while (item := await self._items.get()) is not None:
            if isinstance(item, BaseException):
                raise item
            yield item


class Finder(SourceFinder):
    def __init__(self):
        super().__init__("mqtt://broker/eeg/+")
        self.sources = asyncio.Queue()

    async def find(self):
        while True:
            item = await self.sources.get()
            if isinstance(item, Exception):
                raise item
            yield item


class Collector(Sink):
    wants_signal = True

    def __init__(self, name="collector"):
        super().__init__(name)
        self.alerts, self.statuses, self.signals = [], [], []
        self.closed = False

    async def alert(self, alert):
        self.alerts.append(alert)

    async def status(self, status):
        self.statuses.append(status)

    async def signal(self, signal):
        self.signals.append(signal)

    async def close(self):
        self.closed = True

    def of(self, kind, phase=None, stream=None):
        return [
            alert
            for alert in self.alerts
            if alert.kind == kind and phase in {None, alert.phase} and stream in {None, alert.stream}
        ]

    def stream(self, name="bed"):
        """The latest status of a stream; None before there is one."""
        return next((s for status in self.statuses[-1:] for s in status.streams if s.name == name), None)

    def problems(self):
        return " ".join(problem for status in self.statuses[-1:] for problem in status.problems)


async def until(condition, timeout_s=60):
    """The first true value of `condition()`."""
    async with asyncio.timeout(timeout_s):
        while not (value := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    return value


@asynccontextmanager
async def monitoring(
    *sources,
    sinks=(),
    config=QUICK,
    journal=None,
    per_channel=False,
    baselines=None,
    triggers=None,
    workers=0,
    wants_signal=True,
):
    """A running monitor's collector. Leaving stops the monitor."""
    subjects, collector = SubjectList(config, per_channel=per_channel).default, Collector()
    collector.wants_signal = wants_signal
    prepare_kernels(subject.config() for subject in subjects)
    watched = [each if isinstance(each, WatchedSource) else WatchedSource(each, subjects) for each in sources]
    with closing(Journal(journal)) as opened:
        monitor = Monitor("test", watched, [*sinks, collector], opened, baselines)
        collector.monitor, monitor.triggers, monitor.workers = monitor, triggers, workers
        task = asyncio.create_task(monitor.run())
        try:
            await until(lambda: collector.statuses or task.done())
            yield collector
        finally:
            monitor.stopping.set()
            await task
