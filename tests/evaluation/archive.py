"""Small labelled recordings, and a light config that finds their seizures whatever the presets become."""

import datetime

import edfio
import numpy as np

from streamrec.cli import app

FS = 64
HEADER = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\n"
START = datetime.datetime(2020, 3, 4, 5, 6, 7)

CONFIG = """
[measures.power]
kind = "band_power"
band_hz = [2.5, 12]

[rules.loud]
kind = "ictal"
all = [{ measure = "power", scale = "ratio", above = 8 }]
persist_s = 5
"""


def write_config(folder):
    path = folder / "light.toml"
    path.write_text(CONFIG)
    return path


def write_edf(path, bursts=((100, 20, 100),), *, seconds=200, labels=("C3",), notes=(), start=START, seed=0):
    """Noise of 10 µV, with a 5 Hz burst for each (onset, duration, amplitude)."""
    t = np.arange(seconds * FS) / FS
    rng = np.random.default_rng(seed)
    wave = sum(size * np.sin(10 * np.pi * t) * ((t >= on) & (t < on + length)) for on, length, size in bursts)
    signals = [
        edfio.EdfSignal(rng.normal(0, 10, len(t)) + wave, FS, label=label, physical_dimension="uV")
        for label in labels
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=[edfio.EdfAnnotation(*note) for note in notes] or None,
    ).write(path)
    return path


def write_events(path, seizures=((100, 20),), *, seconds=200, clock="n/a"):
    rows = [(*seizure, "sz") for seizure in seizures] or [(0, seconds, "bckg")]
    path.write_text(
        HEADER + "".join(f"{a}\t{b}\t{kind}\tn/a\tn/a\t{clock}\t{seconds}\n" for a, b, kind in rows)
    )
    return path


def run(*args):
    """A command in this process, which is quicker than the `cli` fixture. Bad input raises InputError."""
    assert not app(list(map(str, args)), standalone_mode=False)


def outputs(folder):
    """Every visible file's bytes, by relative path."""
    paths = (path for path in sorted(folder.rglob("*")) if path.is_file() and ".streamrec" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
