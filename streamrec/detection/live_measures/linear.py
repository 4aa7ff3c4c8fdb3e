"""Moments, the ACF index and relative band power over a trailing window."""

from dataclasses import fields

from pydantic import PositiveFloat

from streamrec.detection.live_measures.base import Measure, MeasureSettings
from streamrec.errors import InputError
from streamrec.measures import linear
from streamrec.measures.ring import RingBuffer
from streamrec.reading import Floats, Mask


class LinearSettings(MeasureSettings):
    """``max_lag_s`` is the ACF index's longest lag. Without it, that is 10 samples."""

    max_lag_s: PositiveFloat | None = None

    def outputs(self) -> tuple[str, ...]:
        return tuple(field.name for field in fields(linear.LinearMeasures))

    def gain_exponent(self, output: str) -> int:
        return 2 if output == "variance" else 0


class Linear(Measure[LinearSettings]):
    """Variance, skewness, kurtosis and the ACF index."""

    settings_type = LinearSettings

    def __init__(self, settings: LinearSettings, fs: float, channels: int, hop_s: float) -> None:
        super().__init__(settings, fs, channels, hop_s)
        lag_s = settings.max_lag_s
        self._max_lag = max(1, round(min(lag_s * fs, self.window))) if lag_s else linear.DEFAULT_MAX_LAG
        if self._max_lag >= self.window:
            raise InputError(
                f"The ACF index's longest lag must be shorter than the window, which has {self.window} "
                f"samples at {fs:g} Hz. Lower max_lag_s, or raise window_s."
            )
        self._ring = RingBuffer(self.window, channels)

    def update(self, samples: Floats, usable: Mask) -> dict[str, Floats]:
        self._ring.extend(samples)
        return linear.moments_and_acf(self._ring.last(), self._max_lag) if self._ring.full else {}


class RelativePowerSettings(MeasureSettings):
    """No keys of its own: the bands are the microelectrode paper's."""

    def outputs(self) -> tuple[str, ...]:
        return tuple(linear.BANDS)


class RelativePower(Measure[RelativePowerSettings]):
    """Each band's share of the power. A band that the rate or the window cannot show has no value."""

    settings_type = RelativePowerSettings

    def __init__(self, settings: RelativePowerSettings, fs: float, channels: int, hop_s: float) -> None:
        super().__init__(settings, fs, channels, hop_s)
        self._bins = linear.band_bins(self.window, fs)
        self.absent = tuple(band for band in linear.BANDS if band not in self._bins)
        self._ring = RingBuffer(self.window, channels)

    def update(self, samples: Floats, usable: Mask) -> dict[str, Floats]:
        self._ring.extend(samples)
        return linear.band_shares(self._ring.last(), self._bins) if self._ring.full else {}
