"""The aperiodic background of the EEG."""

from pydantic import Field, NonNegativeFloat

from streamrec.reading import Floats
from streamrec.sources.simulated import noise
from streamrec.sources.simulated.event import require_below_nyquist
from streamrec.sources.simulated.signal_model import Painter, SignalModel, Stage
from streamrec.sources.simulated.topography import mixing


class Aperiodic(SignalModel):
    """1/f noise of root mean square ``amplitude``, shared between neighbours, waxing and waning."""

    amplitude: NonNegativeFloat = 15.0
    exponent: float = Field(default=1.6, ge=0, le=3)
    knee_hz: float = Field(default=1.0, ge=0.05)
    coherence: float = Field(default=0.7, ge=0, le=1)
    waxing: float = Field(default=0.15, ge=0, le=2)

    def check(self, stage: Stage) -> None:
        require_below_nyquist("knee_hz", self.knee_hz, stage)

    def painter(self, stage: Stage) -> Painter:
        rng = stage.rng()
        # Skull thickness and contact differ from one electrode to the next.
        gains = self.amplitude * rng.lognormal(0, 0.12, len(stage.labels))
        waxing = noise.Waxing(self.waxing, rng)
        shape = noise.power_law(self.exponent, self.knee_hz, stage.fs)
        source = noise.Noise(shape, mixing(stage.labels, self.coherence) * gains, rng)

        def paint(t: Floats, out: Floats) -> None:
            out += source.take(len(t)) * waxing.at(t)

        return paint
