"""Single waveforms: blinks, K-complexes, interictal spikes and their like."""

from typing import Literal

import numpy as np
from pydantic import Field

from streamrec.reading import Floats
from streamrec.sources.simulated.event import Event
from streamrec.sources.simulated.signal_model import Painter, Stage
from streamrec.sources.simulated.topography import distances

# The usual span of lengths in seconds, and the lobes: height, centre, width before, width after. Centres
# and widths are shares of the length.
_SHAPES = {
    "blink": ((0.45, 0.7), [(1.0, 0.25, 0.1, 0.2), (-0.12, 0.7, 0.15, 0.15)]),
    "k_complex": ((1.2, 1.8), [(0.2, 0.1, 0.04, 0.04), (-1.0, 0.27, 0.08, 0.1), (0.6, 0.55, 0.13, 0.2)]),
    "vertex": ((0.3, 0.45), [(0.25, 0.2, 0.1, 0.1), (-1.0, 0.42, 0.12, 0.1), (0.4, 0.7, 0.12, 0.14)]),
    "spike": ((0.4, 0.55), [(-1.0, 0.1, 0.025, 0.04), (0.35, 0.2, 0.04, 0.07), (-0.45, 0.52, 0.17, 0.22)]),
    "pop": ((0.6, 1.5), [(1.0, 0.02, 0.005, 0.3)]),
    "action_potential": ((0.0014, 0.002), [(-1.0, 0.25, 0.08, 0.1), (0.35, 0.55, 0.13, 0.2)]),
}


class Transient(Event):
    """One waveform whose main peak at the focus is ``amplitude``, give or take ``variation``."""

    shape: Literal["blink", "k_complex", "vertex", "spike", "pop", "action_potential"]
    amplitude: float
    variation: float = Field(default=0.25, ge=0, le=2)
    ramp_s: float = Field(default=0.0, ge=0)

    def lengths(self) -> tuple[float, ...] | None:
        return self.length_s or _SHAPES[self.shape][0]

    def occurrence(self, stage: Stage, length_s: float, rng: np.random.Generator) -> Painter:
        distance = distances(stage.labels, self.focus)
        peak = self.amplitude * rng.lognormal(0, self.variation)

        def paint(t: Floats, out: Floats) -> None:
            x = t / length_s
            wave = np.zeros(len(t))
            for height, centre, before, after in _SHAPES[self.shape][1]:
                wave += height * np.exp(-(((x - centre) / np.where(x < centre, before, after)) ** 2))
            out += peak * wave[:, None] * self.envelope(t, length_s, distance)

        return paint
