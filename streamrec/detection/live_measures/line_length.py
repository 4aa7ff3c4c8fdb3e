"""Line length."""

import numpy as np

from streamrec.detection.live_measures.base import Measure, MeasureSettings
from streamrec.measures.ring import RingBuffer
from streamrec.reading import Floats, Mask


class LineLengthSettings(MeasureSettings):
    """No keys of its own."""

    def gain_exponent(self, output: str) -> int:
        return 1


class LineLength(Measure[LineLengthSettings]):
    """The sum of absolute steps between samples, per second."""

    settings_type = LineLengthSettings

    def __init__(self, settings: LineLengthSettings, fs: float, channels: int, hop_s: float) -> None:
        super().__init__(settings, fs, channels, hop_s)
        self._ring = RingBuffer(max(2, self.window), channels)

    def update(self, samples: Floats, usable: Mask) -> dict[str, Floats]:
        self._ring.extend(samples)
        if not self._ring.full:
            return {}
        return {"": np.abs(np.diff(self._ring.last(), axis=0)).mean(axis=0) * self.fs}
