"""Order recurrence between two series: RR(tau) and the coupling index rho_pi (Groth 2005)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamrec.errors import InputError
from streamrec.measures.checks import as_series, positive_int
from streamrec.measures.ordinal.matches import count_matches, coupling_indices
from streamrec.measures.ordinal.patterns import checked_embedding, encode
from streamrec.measures.ordinal.sliding_coupling import SlidingCoupling
from streamrec.reading import Floats


@dataclass(frozen=True, eq=False)
class WindowedCoupling:
    """rho_pi over time.

    Attributes:
        ends: For each window, the index just past its last sample.
        rho: rho_pi; NaN where no pattern matches at any lag.
        lag: Where RR(tau) peaks, in samples. Positive where ``y`` follows ``x``.
    """

    ends: NDArray[np.int64]
    rho: Floats
    lag: Floats


def as_pair(x: ArrayLike, y: ArrayLike) -> Floats:
    """Two finite series of one length, as the columns of one array."""
    first, second = as_series(x), as_series(y, "y")
    if len(first) != len(second):
        raise InputError(
            f"x and y must be equally long, but have {len(first)} and {len(second)} samples. "
            "Cut both to the time they share."
        )
    return np.column_stack([first, second])


def lagged_count(samples: int, dim: int, delay: int, max_lag: int, name: str = "x") -> int:
    """How many patterns of ``samples`` samples have a partner at every lag; an error where none has."""
    lost = (dim - 1) * delay + 2 * max_lag
    if samples <= lost:
        raise InputError(
            f"{name} is too short: dim {dim}, delay {delay} and max_lag {max_lag} need at least "
            f"{lost + 1} samples, and it has {samples}. Give more samples, or lower one of the three."
        )
    return samples - lost


def order_recurrence_rate(
    x: ArrayLike, y: ArrayLike, *, dim: int = 3, delay: int = 1, max_lag: int
) -> NDArray[np.int32]:
    """Count, at each lag, how often two series show the same ordinal pattern.

    It counts the ``t`` at which the pattern of ``x`` is the pattern of ``y`` at ``t + tau``. Every lag
    uses the same ``t``: all but ``max_lag`` patterns at each end.

    Args:
        x: One series.
        y: Another, as long.
        dim: Values in an ordinal pattern, 2 to 7.
        delay: Samples between them.
        max_lag: The longest lag either way, in samples.

    Returns:
        RR(tau): ``2 * max_lag + 1`` counts, for tau from ``-max_lag`` to ``max_lag``.

    References:
        Groth (2005), Visualization of coupling in time series by order recurrence plots, Eq. 4.

    >>> order_recurrence_rate([0, 1, 0, 1, 0, 1], [1, 0, 1, 0, 1, 0], dim=2, max_lag=1)
    array([3, 0, 3], dtype=int32)
    """
    pair = as_pair(x, y)
    dim, delay = checked_embedding(dim, delay)
    max_lag = positive_int(max_lag, "max_lag")
    count = lagged_count(len(pair), dim, delay, max_lag)
    lags = range(-max_lag, max_lag + 1)
    return count_matches(encode(pair, dim, delay), dim, max_lag, max_lag + count, lags).ravel()


def order_coupling(x: ArrayLike, y: ArrayLike, *, dim: int = 3, delay: int = 1, max_lag: int) -> float:
    """Measure how strongly two series are coupled, from their ordinal patterns.

    It counts the matching patterns at each lag, and scores how far the counts gather at a few lags.

    Args:
        x: One series.
        y: Another, as long.
        dim: Values in an ordinal pattern, 2 to 7.
        delay: Samples between them: a third of the dominant period suits ``dim=3``.
        max_lag: The lags run from ``-max_lag`` to ``max_lag`` samples: half a period or more.

    Returns:
        rho_pi, from 0 (all lags alike) to 1 (one lag alone). NaN where no pattern matches at any lag.

    References:
        Groth (2005), Visualization of coupling in time series by order recurrence plots, Eq. 6. The entropy
            is divided by the logarithm of the number of lags, so that a flat RR(tau) gives 0.

    >>> t = np.arange(3000)
    >>> round(order_coupling(np.sin(t / 5), np.exp(np.sin(t / 5 + 1)), delay=10, max_lag=16), 2)
    0.38
    """
    counts = order_recurrence_rate(x, y, dim=dim, delay=delay, max_lag=max_lag)
    return float(coupling_indices(counts[None], int(counts.max()))[0])


def windowed_order_coupling(
    x: ArrayLike, y: ArrayLike, *, window: int, hop: int, dim: int = 3, delay: int = 1, max_lag: int
) -> WindowedCoupling:
    """Follow the coupling of two series over time: ``order_coupling`` of ``window`` samples, every ``hop``.

    Returns:
        A ``WindowedCoupling``, with each window's end in ``ends``, rho_pi in ``rho``, and best ``lag``.

    References:
        Groth (2005), Visualization of coupling in time series by order recurrence plots, Eq. 13.
    """
    pair = as_pair(x, y)
    dim, delay = checked_embedding(dim, delay)
    max_lag = positive_int(max_lag, "max_lag")
    window = positive_int(window, "window")
    count = lagged_count(window, dim, delay, max_lag, "window")
    ends = window_ends(len(pair), window, hop)
    lags = range(-max_lag, max_lag + 1)
    sliding = SlidingCoupling(window=count, dim=dim, delay=delay, lags=lags, channels=2)
    rho, lag = np.empty((2, len(ends)))
    for k, piece in enumerate(np.split(pair, ends)[:-1]):
        sliding.update(piece)
        rho[k], lag[k] = sliding.rho()[0], sliding.peak_lags()[0]
    return WindowedCoupling(ends, rho, lag)


def window_ends(samples: int, window: int, hop: int) -> NDArray[np.int64]:
    """The index just past each whole window; an error where there is none."""
    if samples < window:
        raise InputError(
            f"x is too short: it has {samples} samples, and window is {window}. Shorten the window."
        )
    return np.arange(window, samples + 1, positive_int(hop, "hop"))
