"""Band power."""

import numpy as np

from streamrec.detection.live_measures.base import Band, Measure, MeasureSettings
from streamrec.errors import InputError
from streamrec.measures.ring import RingBuffer
from streamrec.reading import Floats, Mask


class BandPowerSettings(MeasureSettings):
    """``band_hz`` is the band. With ``relative_to_hz``, the result is its share of that band's power."""

    band_hz: Band
    relative_to_hz: Band | None = None

    def gain_exponent(self, output: str) -> int:
        return 0 if self.relative_to_hz else 2


class BandPower(Measure[BandPowerSettings]):
    """The mean square within a band, from the Hann-windowed periodogram of the window."""

    settings_type = BandPowerSettings

    def __init__(self, settings: BandPowerSettings, fs: float, channels: int, hop_s: float) -> None:
        super().__init__(settings, fs, channels, hop_s)
        self._ring = RingBuffer(self.window, channels)
        self._band = self._bins(settings.band_hz)
        self._whole = self._bins(settings.relative_to_hz) if settings.relative_to_hz else None
        taper = np.hanning(self.window + 1)[:-1]
        self._taper = (taper * np.sqrt(2 / (self.window * np.sum(taper**2))))[:, None]

    def _bins(self, band_hz: tuple[float, float]) -> slice:
        frequencies = np.fft.rfftfreq(self.window, 1 / self.fs)
        inside = np.flatnonzero((frequencies >= band_hz[0]) & (frequencies <= band_hz[1]) & (frequencies > 0))
        if not len(inside):
            raise InputError(
                f"A window of {self.settings.window_s:g} s at {self.fs:g} Hz has no frequency within "
                f"{band_hz[0]:g}-{band_hz[1]:g} Hz. Move or widen the band, or lengthen the window."
            )
        return slice(inside[0], inside[-1] + 1)

    def update(self, samples: Floats, usable: Mask) -> dict[str, Floats]:
        self._ring.extend(samples)
        if not self._ring.full:
            return {}
        window = self._ring.last()
        spectrum = np.fft.rfft((window - window.mean(axis=0)) * self._taper, axis=0)
        density = spectrum.real**2 + spectrum.imag**2
        power = density[self._band].sum(axis=0)
        if self._whole is not None:
            whole = density[self._whole].sum(axis=0)
            power /= np.where(whole > 0, whole, np.nan)
        return {"": power}
