"""The module of a small plug-in package. The tests install a copy of it as `lab_eeg`."""

import asyncio
import sys
from pathlib import Path

import numpy as np

import streamrec


class PeakToPeak(streamrec.WindowMeasure):
    def compute(self, window):
        return np.ptp(window, axis=0)


class Fragile(streamrec.WindowMeasure):
    def compute(self, window):
        if np.abs(window).max() > 80:
            raise OverflowError("too loud")
        return window.std(axis=0)


class Npz(streamrec.FileReader):
    def __init__(self, path):
        with path.open("rb") as file, np.load(file) as content:
            self.x = content["x"]
        self.fs, self.labels, self.unit, self.samples = 64, ["C3", "ECG"], "mV", len(self.x)
        self.annotations = [streamrec.Annotation(100, 20, "seizure")]

    def read(self, start, stop):
        return self.x[start:stop]


class Amplifier(streamrec.Source):
    """A seizure from 40 to 55 s, at 100 times real time."""

    async def connect(self):
        if "crash" in self.name:
            sys.exit(f"no driver for {self.name}")
        yield streamrec.StreamInfo("amp", 64, ("C3", "ECG", "C4"), "uV", replay=True)
        rng = np.random.default_rng(0)
        rhythm = 150 * np.sin(10 * np.pi * np.arange(64) / 64)[:, None]
        for second in range(3600):
            await asyncio.sleep(0.01)
            yield streamrec.Block(64 * second, rng.normal(0, 10, (64, 3)) + rhythm * (40 <= second < 55))


class Notes(streamrec.Sink):
    async def alert(self, alert):
        with Path("notes.txt").open("a") as file:  # noqa: ASYNC230
            print(alert.stream, alert.kind, alert.phase, file=file)


class Pager(streamrec.Sink):
    async def open(self):
        raise KeyError(self.name)


class SlowToOpen(Notes):
    async def open(self):
        await asyncio.sleep(10)


class Eraser(streamrec.Sink):
    wants_signal = True

    async def signal(self, signal):
        signal.block.samples[:] = 0
