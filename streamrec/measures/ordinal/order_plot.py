"""Order recurrence plots, and the delay that suits them (Groth 2005)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy import signal

from streamrec.errors import InputError
from streamrec.measures.checks import as_series, positive_int, positive_number
from streamrec.measures.embedding import state_count
from streamrec.measures.ordinal.coupling import as_pair, lagged_count
from streamrec.measures.ordinal.patterns import checked_embedding, encode

# One byte each: 400 MB, or 20,000 patterns against 20,000.
MAX_ENTRIES = 400_000_000
_FEWEST_SAMPLES = 8


def order_recurrence_matrix(
    x: ArrayLike, y: ArrayLike, *, dim: int = 3, delay: int = 1, max_lag: int | None = None
) -> NDArray[np.bool_]:
    """Mark where two series show the same ordinal pattern. Over 400 million entries are refused.

    Args:
        x: One series.
        y: Another, or the same. With ``max_lag`` it must be as long.
        dim: Values in a pattern, 2 to 7.
        delay: Samples between them.
        max_lag: Without it, the (t, t') form of Eq. 2: a row for each pattern of ``x``, a column for each
            of ``y``. With it, the (t, tau) form of Eq. 3: row 0 is ``t = max_lag``, and the columns run
            from ``tau = -max_lag`` to ``max_lag``.

    Returns:
        Booleans, true where the patterns match: times by times, or with ``max_lag`` times by lags.

    References:
        Groth (2005), Visualization of coupling in time series by order recurrence plots, Eqs. 2 and 3.

    >>> order_recurrence_matrix([0, 1, 0], [5, 4, 6, 7], dim=2).astype(int)
    array([[0, 1, 1],
           [1, 0, 0]])
    """
    dim, delay = checked_embedding(dim, delay)
    if max_lag is None:
        first, second = as_series(x), as_series(y, "y")
        rows, columns = state_count(len(first), dim, delay), state_count(len(second), dim, delay, name="y")
        _check_size(rows, columns, "Take shorter series, or give max_lag for the (t, tau) form.")
        own, others = encode(first[:, None], dim, delay), encode(second[:, None], dim, delay).T
    else:
        pair, max_lag = as_pair(x, y), positive_int(max_lag, "max_lag")
        rows, columns = lagged_count(len(pair), dim, delay, max_lag), 2 * max_lag + 1
        _check_size(rows, columns, "Take shorter series, or lower max_lag.")
        patterns = encode(pair, dim, delay)
        own, others = patterns[max_lag:-max_lag, :1], sliding_window_view(patterns[:, 1].copy(), columns)
    matrix: NDArray[np.bool_] = own == others
    return matrix


def _check_size(rows: int, columns: int, cure: str) -> None:
    if rows * columns > MAX_ENTRIES:
        raise InputError(
            f"A plot of {rows:,} by {columns:,} is over the limit of {MAX_ENTRIES:,} entries. {cure}"
        )


def dominant_period(x: ArrayLike, *, shortest: float = 2, longest: float | None = None) -> float:
    """Find the period of the highest peak of the spectrum of ``x``.

    Args:
        x: One series. Its linear trend is ignored.
        shortest: The shortest period looked at.
        longest: The longest; by default a quarter of ``x``. Give it for EEG, whose slowest waves are
            its strongest.

    Returns:
        The period in samples.

    References:
        The spectrum is that of ``scipy.signal.welch``. ``delay_from_period`` turns the period into a delay,
            after Groth (2005), Visualization of coupling in time series by order recurrence plots, on the
            choice of the delay.

    >>> round(dominant_period(np.sin(2 * np.pi * np.arange(1000) / 25)))
    25
    """
    series = as_series(x)
    if len(series) < _FEWEST_SAMPLES:
        raise InputError(f"x is too short for a spectrum: it has {len(series)} of {_FEWEST_SAMPLES} samples.")
    if series.min() == series.max():
        raise InputError("x is constant, so it has no period. Choose the delay yourself.")
    shortest = positive_number(shortest, "shortest")
    longest = len(series) / 4 if longest is None else positive_number(longest, "longest")
    # Segments of 16 periods resolve the slowest; where x holds several, their mean steadies the peak.
    length = min(len(series), max(256, round(16 * min(longest, len(series)))))
    scaled = series / np.abs(series).max()
    frequencies, power = signal.welch(scaled, nperseg=length, nfft=max(4 * length, 8192), detrend="linear")
    peaks = signal.find_peaks(np.append(power, 0))[0]
    peaks = peaks[(frequencies[peaks] * longest >= 1) & (frequencies[peaks] * shortest <= 1)]
    if not len(peaks):
        raise InputError(
            f"The spectrum of x has no peak at periods from {shortest:g} to {longest:g} samples. "
            "Widen that range, or choose the delay yourself."
        )
    return float(1 / frequencies[peaks[power[peaks].argmax()]])


def delay_from_period(period: float, *, dim: int = 3) -> int:
    """The delay that unfolds an oscillation best: ``period / dim``, but a quarter period at ``dim=2``.

    Returns:
        The delay in samples, 1 or more, for a ``period`` in samples.

    References:
        Groth (2005), Visualization of coupling in time series by order recurrence plots, on the choice of the
            delay for ``dim`` 2 and 3.

    >>> delay_from_period(256 / 12)
    7
    """
    dim = checked_embedding(dim, 1)[0]
    return max(1, round(positive_number(period, "period") / (4 if dim == 2 else dim)))
