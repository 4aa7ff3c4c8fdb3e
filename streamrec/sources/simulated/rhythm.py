"""Activity in one band: alpha, slow waves, the bursts of anaesthesia, tonic muscle."""

import numpy as np
from pydantic import Field, PositiveFloat, field_validator

from streamrec.reading import Floats
from streamrec.sources.simulated import noise
from streamrec.sources.simulated.event import Course, Event, along, require_below_nyquist
from streamrec.sources.simulated.signal_model import Painter, Stage
from streamrec.sources.simulated.topography import distances, mixing


class Rhythm(Event):
    """Band-limited noise of root mean square ``amplitude``. A narrow band comes in spindles by itself."""

    band_hz: tuple[PositiveFloat, PositiveFloat]
    amplitude: Course
    coherence: float = Field(default=0.8, ge=0, le=1)
    waxing: float = Field(default=0.2, ge=0, le=2)

    @field_validator("band_hz")
    @classmethod
    def _rising(cls, band: tuple[float, float]) -> tuple[float, float]:
        if band[0] < 0.05 or band[1] - band[0] < 0.05:
            raise ValueError("give [low, high], from 0.05 Hz up and at least 0.05 Hz apart")
        return band

    def check(self, stage: Stage) -> None:
        super().check(stage)
        require_below_nyquist("band_hz", self.band_hz[0] + 0.05, stage)

    def occurrence(self, stage: Stage, length_s: float, rng: np.random.Generator) -> Painter:
        distance = distances(stage.labels, self.focus)
        waxing = noise.Waxing(self.waxing, rng)
        source = noise.Noise(noise.band(*self.band_hz, stage.fs), mixing(stage.labels, self.coherence), rng)

        def paint(t: Floats, out: Floats) -> None:
            gain = along(self.amplitude, t / length_s)[:, None] * waxing.at(t)
            out += source.take(len(t)) * gain * self.envelope(t, length_s, distance)

        return paint
