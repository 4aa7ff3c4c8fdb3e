"""Signal and alerts for a recorder, and what its files hold."""

import numpy as np

from streamrec.alert import Alert
from streamrec.sinks.recorder import Recorder
from streamrec.sinks.sink import Signal
from streamrec.sources.files import open_recording
from streamrec.stream import Block, StreamInfo

FS = 100.0
INFO = StreamInfo("bed", FS, ("C3", "C4"), "uV")
NOON = 1_700_049_600.25
STEP_UV = 0.03


def noise(samples, channels=2, seed=0):
    return np.random.default_rng(seed).normal(0, 30, (samples, channels)).astype(np.float32)


def signals(samples, *, index=0, info=INFO, size=37):
    for at in range(0, len(samples), size):
        block = Block(index + at, samples[at : at + size], NOON + (index + at) / info.fs)
        yield Signal(info, None, block, ())


def start(t, kind="ictal", onset=None, **details):
    return Alert.start(run="r", stream="bed", kind=kind, t=t, onset=t if onset is None else onset, **details)


async def give(recorder, *items):
    for item in items:
        if isinstance(item, Alert):
            await recorder.alert(item)
        else:
            for signal in item:
                await recorder.signal(signal)


async def record(folder, *items, **options):
    recorder = Recorder(folder, **options)
    await recorder.open()
    await give(recorder, *items)
    await recorder.close()
    assert recorder.problem == ""
    return recorder.parts()


def read_back(parts, fs=FS):
    """The stream index of every recorded sample, and the samples."""
    blocks = [(round(part.t * fs), block) for part in parts for block in open_recording(part.path).blocks()]
    indices = np.concatenate([first + np.arange(block.index, block.end) for first, block in blocks])
    return indices, np.concatenate([block.samples for _, block in blocks])
