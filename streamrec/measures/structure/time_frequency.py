"""Power over time and frequency, as states: a row for each time, a column for each frequency.

Both give a one-sided density, in squared units per hertz, of the series less its mean.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from streamrec.reading import Floats

# The Morlet wavelet's radians per standard deviation of its envelope.
_MORLET = 6.0


def spectrogram(x: Floats, fs: float, window: int, hop: int) -> Floats:
    """Periodograms under a Hamming taper, every ``hop`` samples, at the multiples of ``fs / window``."""
    taper = np.hamming(window)
    spectra = fft.rfft(sliding_window_view(x - x.mean(), window)[::hop] * taper)
    power: Floats = (spectra.real**2 + spectra.imag**2) / (fs * np.sum(taper**2))
    power[:, 1 : (window + 1) // 2] *= 2
    return power


def scalogram(x: Floats, fs: float, frequencies: Floats, hop: int) -> Floats:
    """The squared transform by analytic Morlet wavelets of equal energy, at every ``hop``-th sample.

    The series is taken as zero beyond its ends.
    """
    scales = _MORLET / (2 * np.pi * frequencies)
    # Enough padding that the widest wavelet does not reach round to the other end.
    length = fft.next_fast_len(len(x) + int(6 * scales.max() * fs))
    spectrum = fft.rfft(x - x.mean(), length)
    omega = 2 * np.pi * fft.rfftfreq(length, 1 / fs)
    power = np.empty((len(x[::hop]), len(scales)))
    for column, scale in enumerate(scales):
        wavelet = np.exp(-0.5 * np.minimum((scale * omega - _MORLET) ** 2, 200))
        transform = fft.ifft(spectrum * wavelet, length)[: len(x) : hop]
        power[:, column] = (transform.real**2 + transform.imag**2) * (4 * np.sqrt(np.pi) * scale)
    return power
