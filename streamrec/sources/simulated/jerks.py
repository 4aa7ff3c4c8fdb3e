"""Rhythmic contractions: chewing, walking, the clonic phase of a convulsion."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from streamrec.reading import Floats
from streamrec.sources.simulated import noise
from streamrec.sources.simulated.cycles import Cyclic
from streamrec.sources.simulated.event import along, require_below_nyquist
from streamrec.sources.simulated.model import Painter, Stage
from streamrec.sources.simulated.topography import distances, mixing

_MUSCLE_HZ = (20.0, 200.0)


class Jerks(Cyclic):
    """Each cycle has a burst of muscle, of root mean square ``amplitude``, and a slow ``movement`` wave."""

    burst_s: PositiveFloat = 0.25
    movement: NonNegativeFloat = 0.0

    def check(self, stage: Stage) -> None:
        super().check(stage)
        require_below_nyquist("muscle", _MUSCLE_HZ[0] + 1, stage)

    def occurrence(self, stage: Stage, length_s: float, rng: np.random.Generator) -> Painter:
        distance = distances(stage.labels, self.focus)
        train = self.train(length_s, distance, rng)
        muscle = noise.Noise(noise.band(*_MUSCLE_HZ, stage.fs), mixing(stage.labels, 0.3), rng)
        # Each electrode is tugged its own way.
        tug = self.movement * rng.normal(0.5, 0.6, len(distance))

        def paint(t: Floats, out: Floats) -> None:
            beat = train.at(t)
            x = beat.since_s / self.burst_s
            burst = np.sin(np.pi * np.minimum(x, 1)) ** 2 * along(self.amplitude, t / length_s)[:, None]
            swing = 2.4 * x * (2 - 1.6 * x) * np.exp(-1.6 * x) * (1 - beat.phase**4)
            gain = beat.size * self.envelope(t, length_s, distance)
            out += gain * (burst * muscle.take(len(t)) + tug * swing)

        return paint
