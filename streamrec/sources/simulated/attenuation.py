"""A fall of the activity painted so far: an electrodecrement, or the suppression after a seizure."""

import numpy as np

from streamrec.reading import Floats
from streamrec.sources.simulated.event import Course, Event, along
from streamrec.sources.simulated.signal_model import Painter, Stage
from streamrec.sources.simulated.topography import distances


class Attenuation(Event):
    """Multiplies what the tables above it painted by ``gain``, at the focus."""

    gain: Course

    def occurrence(self, stage: Stage, length_s: float, rng: np.random.Generator) -> Painter:
        distance = distances(stage.labels, self.focus)

        def paint(t: Floats, out: Floats) -> None:
            out *= 1 + (along(self.gain, t / length_s)[:, None] - 1) * self.envelope(t, length_s, distance)

        return paint
