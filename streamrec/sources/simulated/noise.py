"""Coloured noise of unit variance, continuous from one piece to the next."""

from functools import lru_cache

import numpy as np
from scipy import signal

from streamrec.reading import Floats

# The highest frequency, as a share of the rate. An amplifier's anti-alias filter ends here.
TOP_SHARE = 0.45

Filter = tuple[Floats, int]
"""Second-order sections with unit noise gain, and how many samples they take to settle."""


class Noise:
    """Gaussian noise through a filter, one column for each row of ``mix``."""

    def __init__(self, shape: Filter, mix: Floats, rng: np.random.Generator) -> None:
        self._sections, settle = shape
        self._mix, self._rng = mix, rng
        self._state = np.zeros((len(self._sections), len(mix), 2))
        for done in range(0, settle, 4096):
            self.take(min(4096, settle - done))

    def take(self, count: int) -> Floats:
        """The next ``count`` samples."""
        white = self._rng.standard_normal((count, len(self._mix))).T
        coloured, self._state = signal.sosfilt(self._sections, white, zi=self._state)
        mixed: Floats = coloured.T @ self._mix
        return mixed


@lru_cache(maxsize=64)
def band(low_hz: float, high_hz: float, fs: float) -> Filter:
    """A band with soft edges."""
    high_hz = min(high_hz, TOP_SHARE * fs)
    sections = signal.butter(2, [low_hz, high_hz], "bandpass", fs=fs, output="sos")
    return _normalised(sections, fs, min(low_hz, high_hz - low_hz))


@lru_cache(maxsize=64)
def power_law(exponent: float, knee_hz: float, fs: float) -> Filter:
    """Power that falls as 1 / f ** ``exponent`` above the knee, behind a high-pass at a third of it.

    Poles an octave apart each start a slope of 2, and the zero after each ends it: the share of the
    octave between the two sets the mean slope.
    """
    poles = knee_hz * 2.0 ** np.arange(max(1, int(np.log2(fs / knee_hz))))
    zeros = poles * 2 ** (exponent / 2)
    slope = signal.zpk2sos(np.exp(-2 * np.pi * zeros / fs), np.exp(-2 * np.pi * poles / fs), 1)
    coupling = signal.butter(1, knee_hz / 3, "highpass", fs=fs, output="sos")
    return _normalised(np.vstack([slope, coupling]), fs, knee_hz / 2)


def _normalised(sections: Floats, fs: float, slowest_hz: float) -> Filter:
    hertz = np.geomspace(slowest_hz / 100, fs / 2, 20_000)
    power = np.abs(signal.sosfreqz(sections, hertz, fs=fs)[1]) ** 2
    sections[0, :3] /= np.sqrt(np.trapezoid(power, hertz) / (fs / 2))
    return sections, round(fs / slowest_hz)


class Waxing:
    """A gain around 1 that waxes and wanes over seconds: log-normal, with ``depth`` as its sigma."""

    _PERIODS_S = np.geomspace(3.0, 120.0, 12)

    def __init__(self, depth: float, rng: np.random.Generator) -> None:
        self._depth = depth
        self._rates = 2 * np.pi / (self._PERIODS_S * rng.uniform(0.8, 1.25, len(self._PERIODS_S)))
        self._phases = rng.uniform(0, 2 * np.pi, len(self._rates))

    def at(self, t: Floats) -> Floats:
        """The gain at each time, as a column."""
        coarse = np.arange(np.floor(t[0] * 8), t[-1] * 8 + 1) / 8
        level = np.sin(np.outer(coarse, self._rates) + self._phases).sum(axis=1)
        gain: Floats = np.exp(self._depth * np.sqrt(2 / len(self._rates)) * level - self._depth**2)
        return np.interp(t, coarse, gain)[:, None]
