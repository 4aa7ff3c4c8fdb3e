"""A coarse spectrum of each channel. Its level follows the gain, and its shape does not."""

from itertools import pairwise

import numpy as np

from streamrec.measures.ring import RingBuffer
from streamrec.reading import Floats

WINDOW_S = 2.0
_EDGES_HZ = (1, 2, 3, 4, 5, 6, 7, 8, 10, 13, 16, 20, 25, 30, 37, 45)
# The bands from 3 to 8 Hz.
THETA = slice(2, 7)
# The first bands of 3-8 Hz, 8-20 Hz, and what lies above.
_BROAD = (2, 7, 11)
_FEWEST_BANDS = 8
# Above this share of the rate, resampling and anti-alias filters have left little.
_HIGHEST = 0.45


def band_count(fs: float) -> int:
    """How many bands a signal that was sampled at ``fs`` has; 0 where they are too few to show a shape."""
    count = sum(edge <= _HIGHEST * fs for edge in _EDGES_HZ) - 1
    return count if count >= _FEWEST_BANDS else 0


def steps_per_spectrum(hop_s: float) -> int:
    """So many steps come to about a second."""
    return max(1, round(1 / hop_s))


def broad_bands(spectra: Floats) -> Floats:
    """Seconds by bands by channels, with the bands from 3 Hz up averaged into three."""
    bands = spectra.shape[1]
    firsts = [first for first in _BROAD if first < bands]
    means: Floats = np.add.reduceat(spectra, firsts, axis=1) / np.diff([*firsts, bands])[:, None]
    return means


class Spectrum:
    """The logarithm to base 2 of the power density in ``bands`` bands, from the Hann periodogram."""

    def __init__(self, fs: float, channels: int, bands: int) -> None:
        window = round(WINDOW_S * fs)
        self._ring = RingBuffer(window, channels)
        self._taper = np.hanning(window + 1)[:-1, None] / window
        hz = np.fft.rfftfreq(window, 1 / fs)
        hz = hz[hz < _EDGES_HZ[bands]]
        inside = np.array([(hz >= low) & (hz < high) for low, high in pairwise(_EDGES_HZ[: bands + 1])])
        self._means = inside / inside.sum(axis=1, keepdims=True)

    def extend(self, samples: Floats) -> None:
        """Take one step's samples."""
        self._ring.extend(samples)

    def latest(self) -> Floats:
        """Bands by channels; NaN until the window is full, and where there is no power."""
        if not self._ring.full:
            return np.full((len(self._means), self._ring.last().shape[1]), np.nan)
        window = self._ring.last()
        spectrum = np.fft.rfft((window - window.mean(axis=0)) * self._taper, axis=0)[: self._means.shape[1]]
        power = self._means @ (spectrum.real**2 + spectrum.imag**2)
        logarithm: Floats = np.log2(np.where(power > 0, power, np.nan))
        return logarithm
