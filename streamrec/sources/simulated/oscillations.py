"""Transient oscillations: tapered bursts of a few frequencies, which take turns."""

from collections.abc import Iterator
from math import ceil

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, PositiveFloat

from streamrec.config import validate
from streamrec.measures.checks import positive_number, whole_number
from streamrec.reading import Floats
from streamrec.sources.recording import Annotation
from streamrec.sources.simulated.event import require_below_nyquist
from streamrec.sources.simulated.signal_model import Painter, SignalModel, Stage


class Oscillations(SignalModel):
    """Bursts of ``burst_s`` go through ``frequencies_hz`` in turn, each with a phase of its own per channel.

    As shares of ``burst_s``, ``taper`` is the time a burst takes to rise and fall, and ``overlap`` the time
    that two sound together. ``noise`` is the rms of white noise.
    """

    model: str = "oscillations"
    frequencies_hz: tuple[PositiveFloat, ...] = Field(default=(1.0, 2.25, 6.3), min_length=1)
    burst_s: float = Field(default=70 / 6, ge=1)
    taper: float = Field(default=0.1, gt=0, le=1)
    overlap: float = Field(default=0.0, ge=0, le=1)
    amplitude: NonNegativeFloat = 1.0
    noise: NonNegativeFloat = 0.1

    def check(self, stage: Stage) -> None:
        require_below_nyquist("frequencies_hz", max(self.frequencies_hz), stage)

    def kinds(self, t: Floats) -> NDArray[np.int64]:
        """Which of the frequencies has its turn at each time."""
        return (t // self.burst_s).astype(np.int64) % len(self.frequencies_hz)

    def painter(self, stage: Stage) -> Painter:
        rng, channels = stage.rng(), len(stage.labels)

        def paint(t: Floats, out: Floats) -> None:
            first, last = (t[[0, -1]] // self.burst_s).astype(int)
            for number in range(max(0, first - 1), last + 2):
                elapsed = t - number * self.burst_s
                from_edge = np.minimum(elapsed, self.burst_s - elapsed) / self.burst_s + self.overlap / 2
                envelope = self.amplitude * np.sin(np.pi * np.clip(from_edge / self.taper, 0, 0.5)) ** 2
                angles = 2 * np.pi * self.frequencies_hz[number % len(self.frequencies_hz)] * elapsed
                phases = stage.rng(number).uniform(0, 2 * np.pi, channels)
                out += envelope[:, None] * np.sin(angles[:, None] + phases)
            out += rng.normal(0, self.noise, out.shape)

        return paint

    def annotations(self, stage: Stage) -> Iterator[Annotation]:
        for number in range(ceil(round(stage.duration_s / self.burst_s, 6))):
            onset, hertz = number * self.burst_s, self.frequencies_hz[number % len(self.frequencies_hz)]
            yield Annotation(onset, min(self.burst_s, stage.duration_s - onset), f"{hertz:g} Hz")


def transient_oscillations(
    duration_s: float = 70.0,
    *,
    fs: float = 50.0,
    noise: float = 0.1,
    taper: float = 0.1,
    overlap: float = 0.0,
    seed: int = 0,
) -> Floats:
    """Simulate bursts of amplitude 1 at 1, 2.25 and 6.3 Hz in turn: six of them in 70 s.

    Returns:
        One series of ``duration_s * fs`` samples.

    References:
        Fedotenkova, beim Graben, Sleigh and Hutt (2016), Time-frequency representations as phase space
            reconstruction in symbolic recurrence structure analysis, Fig. 1a.

    >>> transient_oscillations().shape
    (3500,)
    """
    duration_s, fs = positive_number(duration_s, "duration_s"), positive_number(fs, "fs")
    model = validate(
        Oscillations, {"noise": noise, "taper": taper, "overlap": overlap}, "transient_oscillations"
    )
    stage = Stage(fs, ("x",), duration_s, (whole_number(seed, "seed", minimum=0),))
    model.check(stage)
    out = np.zeros((max(1, round(duration_s * fs)), 1))
    model.painter(stage)(np.arange(len(out)) / fs, out)
    return out[:, 0]
