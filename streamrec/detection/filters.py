"""Causal IIR filters that carry their state from block to block.

The sections are designed here because importing scipy.signal would double the time from start to ready.
"""

from collections.abc import Iterable
from math import cos, pi, tan

import numpy as np

from streamrec.errors import InputError
from streamrec.measures.jit import kernel
from streamrec.reading import Floats, Mask

# The two pole pairs of a Butterworth filter of order 4.
_DAMPINGS = (2 * cos(pi / 8), 2 * cos(3 * pi / 8))
_NOTCH_WIDTH_HZ = 2.0
# A corner closer to the Nyquist frequency than this is left to the device's own anti-alias filter.
_HIGHEST_CORNER = 0.49

MAINS_HZ = (50.0, 60.0)
DIFFERENCE = np.array([[1.0, -1.0, 0.0, 1.0, 0.0, 0.0]])


def band_pass(band_hz: tuple[float, float], fs: float) -> Floats:
    """Butterworth sections, of order 4 at each edge that lies inside (0, Nyquist)."""
    low, high = band_hz
    if low >= _HIGHEST_CORNER * fs:
        raise InputError(
            f"The band {low:g}-{high:g} Hz lies above what a rate of {fs:g} Hz can hold. "
            "Lower the band, or choose a preset for this rate."
        )
    edges = [(low, True), (high, False)]
    inside = [(hz, high_pass) for hz, high_pass in edges if 0 < hz < _HIGHEST_CORNER * fs]
    sections = [
        _butterworth(hz / fs, damping, high_pass) for hz, high_pass in inside for damping in _DAMPINGS
    ]
    return np.reshape(sections, (-1, 6))


def _butterworth(cycles: float, damping: float, high_pass: bool) -> list[float]:
    """One pair of poles by the bilinear transform, with its corner at ``cycles`` per sample."""
    k = tan(pi * cycles)
    a0 = 1 + damping * k + k * k
    b = (1, -2, 1) if high_pass else (k * k, 2 * k * k, k * k)
    return [term / a0 for term in (*b, a0, 2 * (k * k - 1), 1 - damping * k + k * k)]


def below_nyquist(frequencies_hz: Iterable[float], fs: float) -> list[float]:
    """Those that a filter at ``fs`` can act on."""
    return [hz for hz in frequencies_hz if hz < _HIGHEST_CORNER * fs]


def notches(frequencies_hz: tuple[float, ...], fs: float) -> Floats:
    """Two sections for each frequency below Nyquist.

    Mains is often 0.1 Hz off. One section would leave a tenth of it, and two leave a hundredth.
    """
    gain = 1 / (1 + tan(pi * _NOTCH_WIDTH_HZ / fs))
    middles = [-2 * gain * cos(2 * pi * hz / fs) for hz in below_nyquist(frequencies_hz, fs)]
    return np.reshape([[gain, middle, gain, 1, middle, 2 * gain - 1] for middle in 2 * middles], (-1, 6))


class Filter:
    """A cascade of second-order sections over all channels.

    A channel starts as if its first sample had always been there, so a DC offset does not ring.
    """

    def __init__(self, sections: Floats, channels: int) -> None:
        self._sections = np.ascontiguousarray(sections, dtype=np.float64)
        self._state = np.zeros((len(sections), 2, channels))
        self._fresh = np.ones(channels, dtype=np.bool_)

    def restart(self, channels: Mask) -> None:
        """Make ``channels`` start anew from their next sample."""
        self._fresh |= channels

    def update(self, samples: Floats) -> Floats:
        """The filtered samples, as a new array."""
        filtered = np.array(samples, dtype=np.float64, order="C")
        if len(filtered) and len(self._sections):
            _cascade(self._sections, self._state, self._fresh, filtered)
        return filtered


@kernel
def _cascade(sections: Floats, state: Floats, fresh: Mask, x: Floats) -> None:
    """Transposed direct form II, in place."""
    count, channels = x.shape
    for s in range(len(sections)):
        b0, b1, b2, a1, a2 = sections[s, 0], sections[s, 1], sections[s, 2], sections[s, 4], sections[s, 5]
        near, far = state[s, 0], state[s, 1]
        for c in range(channels):
            if fresh[c]:
                steady = x[0, c] * (b0 + b1 + b2) / (1.0 + a1 + a2)
                near[c] = steady - b0 * x[0, c]
                far[c] = b2 * x[0, c] - a2 * steady
        for i in range(count):
            row = x[i]
            for c in range(channels):
                value = row[c]
                out = b0 * value + near[c]
                near[c] = b1 * value - a1 * out + far[c]
                far[c] = b2 * value - a2 * out
                row[c] = out
        for c in range(channels):
            # A dead channel decays into denormal numbers, which are a hundred times slower.
            if abs(near[c]) + abs(far[c]) < 1e-100:
                near[c] = far[c] = 0.0
    for c in range(channels):
        fresh[c] = False
