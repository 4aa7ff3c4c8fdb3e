"""What the hardware does to the signal."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from streamrec.reading import Floats
from streamrec.sources.simulated.event import require_below_nyquist
from streamrec.sources.simulated.signal_model import Painter, SignalModel, Stage


class Amplifier(SignalModel):
    """Adds white ``noise``, ``mains`` and an ``offset``, rounds to ``step`` and clips at ±``clip``."""

    noise: NonNegativeFloat = 1.0
    mains: NonNegativeFloat = 0.0
    mains_hz: PositiveFloat = 50.0
    offset: NonNegativeFloat = 0.0
    step: PositiveFloat | None = None
    clip: PositiveFloat | None = None

    def check(self, stage: Stage) -> None:
        if self.mains:
            require_below_nyquist("mains_hz", self.mains_hz, stage)

    def painter(self, stage: Stage) -> Painter:
        rng, channels = stage.rng(), len(stage.labels)
        pickup = self.mains * rng.lognormal(0, 0.5, channels)
        offsets = self.offset * rng.uniform(-1, 1, channels)

        def paint(t: Floats, out: Floats) -> None:
            out += self.noise * rng.standard_normal(out.shape) + offsets
            out += np.outer(np.sin(2 * np.pi * self.mains_hz * t), pickup)
            if self.step:
                out[:] = np.round(out / self.step) * self.step
            if self.clip:
                np.clip(out, -self.clip, self.clip, out=out)

        return paint
