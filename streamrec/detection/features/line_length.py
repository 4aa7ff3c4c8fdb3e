"""Line length."""

import numpy as np

from streamrec.detection.features.base import Feature, FeatureSettings
from streamrec.measures.ring import RingBuffer
from streamrec.reading import Floats, Mask


class LineLength(Feature[FeatureSettings]):
    """The sum of absolute steps between samples, per second."""

    settings_type = FeatureSettings

    def __init__(self, settings: FeatureSettings, fs: float, channels: int, hop_s: float) -> None:
        super().__init__(settings, fs, channels, hop_s)
        self._ring = RingBuffer(max(2, self.window), channels)

    def update(self, samples: Floats, usable: Mask) -> dict[str, Floats]:
        self._ring.extend(samples)
        if not self._ring.full:
            return {}
        return {"": np.abs(np.diff(self._ring.last(), axis=0)).mean(axis=0) * self.fs}
