"""How regularly a wave repeats, and how sharp it is."""

import numpy as np

from streamrec.measures.jit import kernel
from streamrec.reading import Floats

# A multiple of the period may match a little better than the period itself.
_NEARLY_BEST = 0.7
# One cycle may be this much longer or shorter than the next.
_JITTER = 0.08
_PARTS = 3


def repeating_wave(x: Floats, shortest: int, longest: int) -> Floats:
    """The period, regularity and sharpness of the wave that repeats in each column of ``x``.

    The period is the first lag from ``shortest`` to ``longest`` samples at which the autocorrelation has
    a peak near its highest. The window is then cut into three parts, and each is matched with the signal
    one period before it, give or take 8%.

    Regularity is the correlation of those matches, from 0 to 1. Sharpness is the root mean square
    frequency of what they share, over the fundamental: 1 for a sine, and more where spikes add harmonics.
    Noise and muscle do not repeat, and so add nothing to it.

    Returns:
        Four rows: the period in samples, regularity, sharpness, and the regularity of the first
        difference, in which spikes outweigh slow waves. All are 0 where nothing repeats.
    """
    out = np.empty((4, x.shape[1]))
    _repeating_wave(np.ascontiguousarray((x - x.mean(axis=0)).T), shortest, longest, out)
    return out


@kernel
def _repeating_wave(series: Floats, shortest: int, longest: int, out: Floats) -> None:
    correlations = np.empty(longest + 2)
    for c in range(len(series)):
        x = series[c]
        _autocorrelate(x, correlations)
        period = _first_peak(correlations, shortest, longest)
        out[:, c] = 0.0
        if period:
            shared, power = _match_cycles(x, period)
            shared_slope, power_slope = _match_cycles(x[1:] - x[:-1], period)
            if shared > 0 and shared_slope > 0:
                out[0, c], out[1, c], out[3, c] = period, shared / power, shared_slope / power_slope
                # The divisor is the gain of the first difference at the fundamental.
                out[2, c] = np.sqrt(shared_slope / shared) / (2 * np.sin(np.pi / period))


@kernel
def _autocorrelate(x: Floats, out: Floats) -> None:
    """``_match`` over all of ``x`` at each lag, as a correlation. With the lags innermost, it vectorises."""
    out[:] = 0.0
    for i in range(len(x)):
        value, later = x[i], x[i : i + len(out)]
        for lag in range(len(later)):
            out[lag] += value * later[lag]
    power = out[0]
    for lag in range(len(out)):
        out[lag] /= power
        power -= (x[lag] ** 2 + x[len(x) - 1 - lag] ** 2) / 2


@kernel
def _first_peak(correlations: Floats, shortest: int, longest: int) -> int:
    best, first = 0.0, 0
    for lag in range(longest, shortest - 1, -1):
        value = correlations[lag]
        if correlations[lag - 1] < value >= correlations[lag + 1] and value > _NEARLY_BEST * best:
            best, first = max(best, value), lag
    return first


@kernel
def _match_cycles(x: Floats, period: int) -> tuple[float, float]:
    reach = max(1, int(_JITTER * period + 0.5))
    first = period + reach
    total_shared = total_power = 0.0
    for part in range(_PARTS):
        start = first + (len(x) - first) * part // _PARTS
        stop = first + (len(x) - first) * (part + 1) // _PARTS
        best_shared, best_power = _match(x, period - reach, start, stop)
        for lag in range(period - reach + 1, period + reach + 1):
            shared, power = _match(x, lag, start, stop)
            if shared * best_power > best_shared * power:
                best_shared, best_power = shared, power
        total_shared, total_power = total_shared + best_shared, total_power + best_power
    return total_shared, total_power


@kernel
def _match(x: Floats, lag: int, start: int, stop: int) -> tuple[float, float]:
    """The sum of products with the samples ``lag`` before, and the mean of the two sums of squares."""
    shared = power = 0.0
    for i in range(start, stop):
        shared += x[i] * x[i - lag]
        power += x[i] * x[i] + x[i - lag] * x[i - lag]
    return shared, power / 2
