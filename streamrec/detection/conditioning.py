"""From raw samples to the signal that the measures see."""

from collections.abc import Sequence

import numpy as np

from streamrec.detection import filters
from streamrec.detection.montage import Montage
from streamrec.detection.resampling import Resampler
from streamrec.detection.settings import ConditioningSettings
from streamrec.errors import InputError
from streamrec.reading import Floats, Mask


class Lane:
    """A filter, then a change of rate. ``fs`` is the rate that comes out."""

    def __init__(self, sections: Floats, fs: float, rate_hz: float | None, channels: int) -> None:
        self.filter = filters.Filter(sections, channels)
        self.fs = rate_hz or fs
        self._resampler = None if self.fs == fs else Resampler(fs, self.fs, channels)

    def update(self, samples: Floats) -> Floats:
        """The samples that come out for ``samples``."""
        filtered = self.filter.update(samples)
        return self._resampler.update(filtered) if self._resampler else filtered


class Conditioner:
    """Band-pass, notch, first difference, resampling and montage.

    The montage comes last. The steps are linear, so the result is the same, and a channel that leaves
    the average reference does not take its DC offset with it as a step.
    """

    def __init__(self, settings: ConditioningSettings, fs: float, labels: Sequence[str]) -> None:
        if fs < settings.min_fs_hz:
            raise InputError(
                f"This config needs at least {settings.min_fs_hz:g} Hz, and the stream has {fs:g} Hz. "
                "Choose another preset, or correct the rate."
            )
        self.montage = Montage(labels, settings)
        sections = [filters.notches(settings.notch_hz, fs)]
        if settings.band_hz:
            sections.insert(0, filters.band_pass(settings.band_hz, fs))
        if settings.difference:
            sections.append(filters.DIFFERENCE)
        self._lane = Lane(np.concatenate(sections), fs, settings.rate_hz, len(self.montage.inputs))
        self.fs = self._lane.fs

    def update(self, samples: Floats, blind: Mask, good: Mask) -> Floats:
        """Condition one step of the montage's inputs. A ``blind`` one starts anew with the next step."""
        conditioned = self._lane.update(samples)
        self._lane.filter.restart(blind)
        return self.montage.apply(conditioned, good)
