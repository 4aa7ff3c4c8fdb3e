"""The linear measures that the microelectrode paper compares with recurrence."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from streamrec.errors import InputError
from streamrec.measures.checks import as_series, positive_int, positive_number
from streamrec.measures.jit import kernel
from streamrec.reading import Floats

# Table 1, in hertz. A band includes its lower edge.
BANDS = {
    "delta": (0.5, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 48.0),
    "f1": (48.0, 60.0),
    "f2": (60.0, 100.0),
    "f3": (100.0, 200.0),
    "f4": (200.0, 600.0),
    "f5": (600.0, 1000.0),
    "f6": (1000.0, 2000.0),
    "f7": (2000.0, 5000.0),
    "f8": (5000.0, 12000.0),
}

DEFAULT_MAX_LAG = 10

# One running sum cannot be vectorised without reordering it, so the kernels keep this many side by side.
_LANES = 256
_CACHED_VALUES = 2**17
# Sums of fourth powers must stay within the range of a float.
_LARGEST_SAMPLE = 1e70


@dataclass(frozen=True)
class LinearMeasures:
    """The moments of a series and the decay of its autocorrelation. A constant one has only a variance.

    Attributes:
        variance: The mean squared deviation from the mean.
        skewness: 0 for a symmetric distribution.
        kurtosis: The excess: 0 for a normal distribution.
        acf: The ACF index, the mean of ``|A(k)| ** (1 / k)`` over the lags 1 to ``max_lag``.
    """

    variance: float
    skewness: float
    kurtosis: float
    acf: float


def linear_measures(x: ArrayLike, *, max_lag: int = DEFAULT_MAX_LAG) -> LinearMeasures:
    """Variance, skewness, kurtosis and the ACF index of one series. ``max_lag`` is in samples.

    Returns:
        A ``LinearMeasures``, with ``variance``, ``skewness``, ``kurtosis`` and ``acf``.

    References:
        The study of microelectrode recordings that docs/linear-measures.md follows, Eqs. A.4 and A.5 for the
            ACF index. Our copy names no title or authors.

    >>> linear_measures([1, -1] * 50)
    LinearMeasures(variance=1.0, skewness=0.0, kurtosis=-2.0, acf=1.0)
    """
    series, max_lag = as_series(x, largest=_LARGEST_SAMPLE), positive_int(max_lag, "max_lag")
    if len(series) <= max_lag:
        raise InputError(
            f"x is too short: max_lag {max_lag} needs more samples than that, and it has {len(series)}. "
            "Give more samples, or lower max_lag."
        )
    columns = moments_and_acf(series[:, None], max_lag)
    return LinearMeasures(**{name: float(values[0]) for name, values in columns.items()})


def relative_power(x: ArrayLike, *, fs: float) -> dict[str, float | None]:
    """Each of the 13 bands' share of the power from 0.5 Hz to 12 kHz, from the untapered periodogram.

    A band is None where it lies above the Nyquist frequency, or between two frequencies that a short
    series resolves. The others are NaN where the series is constant.

    Returns:
        By band name, its share from 0 to 1. The names are delta, theta, alpha, beta, gamma, and f1 to f8.

    References:
        The study of microelectrode recordings that docs/linear-measures.md follows, Table 1 and Eqs. A.1 and
            A.2. Our copy names no title or authors.

    >>> shares = relative_power(np.sin(2 * np.pi * 10 * np.arange(200) / 100), fs=100)
    >>> round(shares["alpha"], 3), round(shares["beta"], 3), shares["f2"]
    (1.0, 0.0, None)
    """
    series = as_series(x, largest=_LARGEST_SAMPLE)
    shares = band_shares(series[:, None], band_bins(len(series), positive_number(fs, "fs")))
    return {name: float(shares[name][0]) if name in shares else None for name in BANDS}


def moments_and_acf(samples: Floats, max_lag: int) -> dict[str, Floats]:
    """The fields of ``LinearMeasures`` for each column of finite ``samples``."""
    count, channels = samples.shape
    rows = max(1, _LANES // channels)
    flat = samples.reshape(-1)
    # Summing from the first sample leaves a constant's deviations exactly 0, and loses nothing to an offset.
    mean = samples[0] + _sum(flat, np.tile(samples[0], rows)).reshape(rows, channels).sum(axis=0) / count
    lanes = _products(flat, np.tile(mean, rows), channels, max_lag)
    sums = lanes.reshape(-1, rows, channels).sum(axis=1)
    variance = sums[0] / count
    # Eq. A.4 divides by the squares of the first count - lag samples only.
    energies = sums[0] - np.cumsum((samples[: -max_lag - 1 : -1] - mean) ** 2, axis=0)
    lags = np.arange(1, max_lag + 1)[:, None]
    with np.errstate(all="ignore"):
        return {
            "variance": variance,
            "skewness": sums[-2] / count / variance**1.5,
            "kurtosis": sums[-1] / count / variance**2 - 3,
            "acf": (np.abs(sums[1:-2] / np.where(energies > 0, energies, np.nan)) ** (1 / lags)).mean(axis=0),
        }


@kernel
def _sum(flat: Floats, centre: Floats) -> Floats:
    """The deviations from ``centre``, summed in each of its lanes."""
    sums = np.zeros(len(centre))
    for start in range(0, len(flat), len(centre)):
        block = flat[start : start + len(centre)]
        for lane in range(len(block)):
            sums[lane] += block[lane] - centre[lane]
    return sums


@kernel
def _products(flat: Floats, centre: Floats, channels: int, max_lag: int) -> Floats:
    """Per lane, the sums of the deviations' products at lags 0 to ``max_lag``, cubes and fourth powers."""
    sums = np.zeros((max_lag + 3, len(centre)))
    cubes, fourths = sums[-2], sums[-1]
    for start in range(0, len(flat), len(centre)):
        block = flat[start : start + len(centre)]
        for lane in range(len(block)):
            deviation = block[lane] - centre[lane]
            square = deviation * deviation
            cubes[lane] += square * deviation
            fourths[lane] += square * square
        for lag in range(max_lag + 1):
            later, products = flat[start + lag * channels :][: len(block)], sums[lag]
            for lane in range(len(later)):
                products[lane] += (block[lane] - centre[lane]) * (later[lane] - centre[lane])
    return sums


def band_bins(samples: int, fs: float) -> dict[str, slice]:
    """For the bands that ``samples`` samples at ``fs`` can show, where they lie in the periodogram."""
    frequencies = np.arange(samples // 2 + 1) * fs / max(samples, 1)
    bins = {}
    for name, (low, high) in BANDS.items():
        # No band follows the one that ends at the Nyquist frequency, so it includes its upper edge too.
        start, stop = np.searchsorted(frequencies, [low, high if high < fs / 2 else np.inf])
        if low < fs / 2 and start < stop:
            bins[name] = slice(start, stop)
    if not bins:
        raise InputError(
            f"{samples} samples at {fs:g} Hz resolve no frequency between 0.5 Hz and 12 kHz. "
            "Give more samples, or correct the rate."
        )
    return bins


def band_shares(samples: Floats, bins: dict[str, slice]) -> dict[str, Floats]:
    """Each band's share of the power in all ``bins``, for each column of finite ``samples``."""
    powers = np.empty((len(bins), samples.shape[1]))
    starts = [2 * band.start for band in bins.values()]
    stop = 2 * max(band.stop for band in bins.values())
    # A few channels at a time stay in the cache.
    group = max(1, _CACHED_VALUES // len(samples))
    for first in range(0, samples.shape[1], group):
        part = samples[:, first : first + group].T
        # An offset lies in no band. Taking it off leaves a constant with no power, not with rounding errors.
        squares = fft.rfft(np.subtract(part, part[:, :1], order="C")).view(np.float64)[:, :stop]
        squares *= squares
        powers[:, first : first + group] = np.add.reduceat(squares, starts, axis=1).T
    with np.errstate(invalid="ignore"):
        return dict(zip(bins, powers / powers.sum(axis=0), strict=True))
