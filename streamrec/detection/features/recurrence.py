"""Recurrence quantification of each channel."""

from dataclasses import astuple, fields
from typing import Literal

import numpy as np
from pydantic import Field

from streamrec.detection.features.base import Feature, FeatureSettings
from streamrec.measures.rqa import RQAResult, rqa
from streamrec.reading import Floats, Mask
from streamrec.ring import RingBuffer


class RecurrenceSettings(FeatureSettings):
    """The keys of a measure of kind ``rqa``."""

    dim: int = Field(default=3, ge=1)
    delay_s: float = Field(default=0.03, gt=0)
    recurrence_rate: float | None = Field(default=None, gt=0, le=1)
    threshold: float | None = Field(default=None, ge=0)
    lmin: int = Field(default=2, ge=1)
    vmin: int = Field(default=2, ge=1)
    theiler: int = Field(default=1, ge=0)
    norm: Literal["euclidean", "maximum"] = "euclidean"

    def outputs(self) -> tuple[str, ...]:
        return tuple(field.name for field in fields(RQAResult))


class Recurrence(Feature[RecurrenceSettings]):
    """RQA of the trailing window of each channel."""

    settings_type = RecurrenceSettings

    def __init__(self, settings: RecurrenceSettings, fs: float, channels: int, hop_s: float) -> None:
        super().__init__(settings, fs, channels, hop_s)
        self._ring = RingBuffer(self.window, channels)
        keys = {"dim", "recurrence_rate", "threshold", "lmin", "vmin", "theiler", "norm"}
        self._options = settings.model_dump(include=keys) | {"delay": max(1, round(settings.delay_s * fs))}

    def update(self, samples: Floats, usable: Mask) -> dict[str, Floats]:
        self._ring.extend(samples)
        if not self._ring.full:
            return {}
        values = np.array([astuple(rqa(x, **self._options)) for x in self._ring.last().T])
        return dict(zip(self.settings.outputs(), values.T, strict=True))
