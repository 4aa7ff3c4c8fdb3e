"""A rhythmic discharge that may evolve and spread: a seizure, a precursor, a spindle, a ripple."""

from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from streamrec.reading import Floats
from streamrec.sources.simulated.cycles import Beat, Cyclic
from streamrec.sources.simulated.event import along
from streamrec.sources.simulated.model import Painter, Stage
from streamrec.sources.simulated.topography import distances


class Discharge(Cyclic):
    """``amplitude`` is the peak at the focus. Sharp parts are negative, as at the cortical surface."""

    waveform: Literal["sine", "sharp", "spike_wave", "polyspike"] = "sharp"
    spike_s: PositiveFloat = 0.05

    def occurrence(self, stage: Stage, length_s: float, rng: np.random.Generator) -> Painter:
        distance = distances(stage.labels, self.focus)
        train = self.train(length_s, distance, rng)

        def paint(t: Floats, out: Floats) -> None:
            beat = train.at(t)
            gain = along(self.amplitude, t / length_s)[:, None] * self.envelope(t, length_s, distance)
            out += gain * beat.size * self._wave(beat)

        return paint

    def _wave(self, beat: Beat) -> Floats:
        angle = 2 * np.pi * beat.phase
        wave: Floats = np.sin(angle)
        if self.waveform == "sharp":
            wave = -(wave - 0.35 * np.cos(2 * angle + 0.5) - 0.12 * np.sin(3 * angle)) / 1.4
        elif self.waveform != "sine":
            # The slow wave stretches with the cycle. A spike keeps its width.
            wave = 0.45 * wave
            for number in range(3 if self.waveform == "polyspike" else 1):
                x = beat.since_s / self.spike_s - 0.7 - 1.2 * number
                wave -= 0.8**number * 1.2 * np.exp(-((x / 0.28) ** 2))
        return wave
