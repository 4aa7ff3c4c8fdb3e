"""The power that a signal keeps up without a break."""

import numpy as np
from pydantic import PositiveFloat

from streamrec.detection.live_measures.base import Measure, MeasureSettings
from streamrec.errors import InputError
from streamrec.measures.ring import RingBuffer
from streamrec.reading import Floats, Mask


class SustainedPowerSettings(MeasureSettings):
    """``part_s`` is the length of the parts that the window is cut into. ``filter_hz`` sets the band."""

    part_s: PositiveFloat = 0.5

    def gain_exponent(self, output: str) -> int:
        return 2


class SustainedPower(Measure[SustainedPowerSettings]):
    """The mean square of the window's quietest part.

    Blinks, chewing, electrode pops and K-complexes are loud with pauses between; a seizure does not pause.
    """

    settings_type = SustainedPowerSettings

    def __init__(self, settings: SustainedPowerSettings, fs: float, channels: int, hop_s: float) -> None:
        super().__init__(settings, fs, channels, hop_s)
        self._part = round(settings.part_s * fs)
        if not 1 <= self._part <= self.window:
            raise InputError(f"part_s must lie between one sample and window_s, not {settings.part_s:g} s.")
        self._ring = RingBuffer(round(self.window / self._part) * self._part, channels)

    def update(self, samples: Floats, usable: Mask) -> dict[str, Floats]:
        self._ring.extend(samples)
        if not self._ring.full:
            return {}
        parts = self._ring.last().reshape(-1, self._part, self.channels)
        return {"": np.einsum("psc,psc->pc", parts, parts).min(axis=0) / self._part}
