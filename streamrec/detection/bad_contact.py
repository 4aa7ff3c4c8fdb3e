"""Signs in the spectrum that a channel holds noise, or held it when its baseline was learnt.

A spectrum is bands by channels, in bits as in ``gain``.
"""

import numpy as np
from numpy.typing import NDArray

from streamrec.detection.gain import NOTABLE_BITS
from streamrec.detection.spectrum import THETA, broad_bands
from streamrec.measures.medians import known_median
from streamrec.reading import Floats, Mask

# The spread over the bands that white noise has by chance, in a baseline and in a few seconds.
_WHITE_BITS = 0.6
_FLOOR_MISFIT_BITS = 0.65
# A loud start must be this much louder than a long quiet, and this much more than the shortest.
_LOUD_BITS, _LOUD_EXTRA_BITS = 1.5, 2.5
_SHORTEST_LOUD = 4
# Noise with an rms of 25 µV at 3-8 Hz hides most seizures. That band sums to 53 times the spectrum's power.
_HIDES_SEIZURES_BITS = np.log2(25**2 / 53)
# A tenth of the amplitude.
_UNPLUGGED_BITS = np.log2(100)


def is_white(spectrum: Floats) -> Mask:
    """The channels that have the same power in every band, as an open input has."""
    # The usual high-pass lowers the first band.
    white: Mask = spectrum[1:].std(axis=0) < _WHITE_BITS
    return white


def only_loud_noise(spectrum: Floats) -> Mask:
    """The channels of a spectrum in µV that hold white noise in which a seizure would not stand out."""
    loud: Mask = is_white(spectrum) & (spectrum[THETA].mean(axis=0) > _HIDES_SEIZURES_BITS)
    return loud


def unplugged(spectrum: Floats, eeg: Floats) -> Mask:
    """The channels that had the spectrum ``eeg``, and have only the amplifier's faint white noise left."""
    faint: Mask = is_white(spectrum) & ((eeg - spectrum)[THETA].mean(axis=0) >= _UNPLUGGED_BITS)
    return faint


def under_noise(spectrum: Floats, usual: Floats) -> Mask:
    """The channels whose ``usual`` spectrum lies under a floor of white noise that covers 3-8 Hz."""
    floor = known_median(spectrum[len(spectrum) * 2 // 3 :])
    misfit = np.sqrt(np.mean((spectrum - np.logaddexp2(usual, floor)) ** 2, axis=0))
    covered: Mask = (misfit < _FLOOR_MISFIT_BITS) & (floor > known_median(usual[THETA]) + 1)
    return covered


def electrodes_on(spectrum: Floats, usual: Floats) -> Mask:
    """The channels that held white noise, and now hold something louder that falls with frequency."""
    excess = spectrum - usual
    # A seizure would have its peak above the first band.
    falling = (excess[0] + 0.5 > excess[1 : THETA.stop].max(axis=0)) & (excess[0] > excess[-1] + 2)
    connected: Mask = falling & is_white(usual) & (known_median(excess) > NOTABLE_BITS)
    return connected


def loud_start(spectra: Floats, shortest: int) -> NDArray[np.int64]:
    """For each channel, how many of the first ``spectra`` are far louder than the rest; 0 where none are.

    The rest must be ``shortest`` or more. The longer it has lasted, the less likely it is a passing state.
    """
    levels = broad_bands(spectra)
    known = ~np.isnan(levels)
    counts, sums = np.cumsum(known, axis=0), np.cumsum(np.where(known, levels, 0), axis=0)
    later = counts[-1] - counts
    fall = sums / np.maximum(counts, 1) - (sums[-1] - sums) / np.maximum(later, 1)
    clearest = np.argmax(fall * np.sqrt(counts * later), axis=0)[None]
    fall, counts, later = (np.take_along_axis(x, clearest, axis=0)[0] for x in (fall, counts, later))
    needed = _LOUD_BITS + _LOUD_EXTRA_BITS * shortest / np.maximum(later, 1)
    loud = (later >= shortest) & (counts >= _SHORTEST_LOUD) & (fall >= needed)
    steps: NDArray[np.int64] = np.where(loud, clearest[0] + 1, 0).max(axis=0)
    return steps
