"""Instantaneous phases, and the indices rho_H and rho_c that Groth (2005) compares with rho_pi."""

from math import exp, floor, log, pi, sqrt
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal

from streamrec.errors import InputError
from streamrec.measures.checks import as_series, one_of, positive_int, whole_number
from streamrec.measures.embedding import delay_embed
from streamrec.measures.jit import kernel
from streamrec.measures.ordinal.coupling import as_pair, window_ends
from streamrec.reading import Floats

Method = Literal["hilbert", "curvature"]

MAX_BINS = 10_000
FEWEST_SAMPLES = 8


def ordinal_phase(x: ArrayLike, *, delay: int = 1) -> Floats:
    """The phase of one series whose six sectors are the ordinal patterns of dimension 3.

    Returns:
        ``len(x) - 2 * delay`` phases in radians, from -pi to pi.

    References:
        Groth (2005), Visualization of coupling in time series by order recurrence plots, Eq. 7.

    >>> np.degrees(ordinal_phase([0, 1, 2, 1, 0])).round()
    array([ 90., 180., -90.])
    """
    first, middle, last = delay_embed(as_series(x), dim=3, delay=delay).T
    phase: Floats = np.arctan2(sqrt(3) * (last - first), last - 2 * middle + first)
    return phase


def phase_coupling(
    x: ArrayLike, y: ArrayLike, *, method: Method = "hilbert", bins: int | None = None, smooth: int = 5
) -> float:
    """Measure how strongly two series lock in phase: 1 less the normalised entropy of the phase differences.

    Args:
        x: One series. For ``"hilbert"`` it should be narrow-band.
        y: Another, as long.
        method: ``"hilbert"`` takes the angle of the analytic signal, ``"curvature"`` that of its derivative.
        bins: Of the differences' histogram. By default ``exp(0.626 + 0.4 log(samples - 1))``.
        smooth: The odd length, in samples, of the Savitzky-Golay derivative of ``"curvature"``.

    Returns:
        From 0 to 1; NaN where a series is constant, and so has no phase.

    References:
        Groth (2005), Visualization of coupling in time series by order recurrence plots, Eq. 9 (rho_H) and
            Eq. 11 (rho_c).

    >>> t = 2 * np.pi * np.arange(1000) / 50
    >>> phase_coupling(np.sin(t), 3 * np.sin(t + 1)), round(phase_coupling(np.sin(t), np.sin(2 * t)), 1)
    (1.0, 0.0)
    """
    pair = as_pair(x, y)
    _check_length(len(pair), "x")
    return float(pair_indices(phases(pair, method, smooth), _checked_bins(bins, len(pair)))[0])


def windowed_phase_coupling(
    x: ArrayLike,
    y: ArrayLike,
    *,
    window: int,
    hop: int,
    method: Method = "hilbert",
    bins: int | None = None,
    smooth: int = 5,
) -> tuple[NDArray[np.int64], Floats]:
    """Follow phase locking over time: ``phase_coupling`` of ``window`` samples, every ``hop``.

    As in the paper the phases come from the whole series, so each value depends on later samples.

    Returns:
        Two arrays: the index just past each window, and its coupling from 0 to 1.

    References:
        Groth (2005), Visualization of coupling in time series by order recurrence plots, Eqs. 9 and 11.
    """
    pair, window = as_pair(x, y), positive_int(window, "window")
    _check_length(window, "window")
    ends, bins = window_ends(len(pair), window, hop), _checked_bins(bins, window)
    angles = phases(pair, method, smooth)
    return ends, np.array([pair_indices(angles[:, end - window : end].copy(), bins)[0] for end in ends])


def usual_bins(samples: int) -> int:
    """The number of bins for a histogram of ``samples`` phase differences."""
    return round(exp(0.626 + 0.4 * log(samples - 1)))


def phases(samples: Floats, method: Method, smooth: int) -> Floats:
    """The phases, channels by time, of ``samples``, time by channels. NaN for a constant channel."""
    one_of(method, "method", get_args(Method))
    rows = np.ascontiguousarray(samples.T)
    analytic = signal.hilbert(rows - rows.mean(axis=1, keepdims=True))
    parts = np.stack([analytic.imag, analytic.real])
    if method == "curvature":
        smooth = whole_number(smooth, "smooth", minimum=3, maximum=len(samples))
        if smooth % 2 == 0:
            raise InputError(f"smooth must be odd, such as {smooth - 1}, not {smooth}.")
        # The analytic signal of a finite stretch is periodic.
        parts = signal.savgol_filter(parts, smooth, 2, deriv=1, mode="wrap")
    angles: Floats = np.arctan2(parts[0], parts[1])
    angles[rows.min(axis=1) == rows.max(axis=1)] = np.nan
    return angles


def _check_length(samples: int, name: str) -> None:
    if samples < FEWEST_SAMPLES:
        raise InputError(
            f"{name} is too short: a phase needs {FEWEST_SAMPLES} samples, and it has {samples}."
        )


def _checked_bins(bins: int | None, samples: int) -> int:
    return usual_bins(samples) if bins is None else whole_number(bins, "bins", minimum=2, maximum=MAX_BINS)


@kernel
def pair_indices(angles: Floats, bins: int) -> Floats:
    """The index of each pair of rows, in the order of ``np.triu_indices``; NaN for a row that holds one.

    The bins are centred on a difference of 0, so that signals in phase fill one bin and not two.
    """
    channels, samples = angles.shape
    known = np.ones(channels, np.bool_)
    for i in range(channels):
        for t in range(samples):
            known[i] &= abs(angles[i, t]) <= pi
    out = np.full(channels * (channels - 1) // 2, np.nan)
    # Differences span two turns. They are counted as they come, and folded into one turn afterwards.
    counts = np.zeros(3 * bins, np.int64)
    scale, pair = bins / (2 * pi), 0
    for i in range(channels):
        for j in range(i + 1, channels):
            if known[i] and known[j]:
                counts[:] = 0
                for t in range(samples):
                    counts[floor((angles[i, t] - angles[j, t]) * scale + 0.5) + bins] += 1
                entropy = 0.0
                for b in range(bins):
                    share = (counts[b] + counts[b + bins] + counts[b + 2 * bins]) / samples
                    if share:
                        entropy -= share * log(share)
                out[pair] = max(0.0, 1 - entropy / log(bins))
            pair += 1
    return out
