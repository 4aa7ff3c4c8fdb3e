"""The range of values that a file gives each channel: wide enough not to clip, narrow enough for detail."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Holds the DC offsets of 24-bit amplifiers, in steps of 0.03 µV.
_USUAL_UV = 250_000.0
_STEPS = 2**23
# A record whose values span fewer steps than this has lost its shape.
_FEWEST_STEPS = 32


def choose_limits(record: Floats, unit: str | None) -> Floats:
    """For each channel, the limit to either side of 0 for a file that begins with ``record``."""
    peak, spread = _peak_and_spread(record)
    fitted = _round_up(np.maximum(4 * peak, 1000 * spread))
    if unit != "uV":
        return fitted
    usual = _round_up(np.maximum(1.25 * peak, _USUAL_UV))
    return np.where(_is_coarse(spread, usual), np.minimum(fitted, usual), usual)


def would_clip(record: Floats, limits: Floats) -> bool:
    """Whether a value lies outside the limits."""
    return bool((_peak_and_spread(record)[0] > limits * (1 - 2 / _STEPS)).any())


def would_blur(record: Floats, limits: Floats, unit: str | None) -> bool:
    """Whether the steps are too large for a channel, and other limits would do much better."""
    coarse = _is_coarse(_peak_and_spread(record)[1], limits)
    return bool(coarse.any() and (10 * choose_limits(record, unit) <= limits)[coarse].any())


def _is_coarse(spread: Floats, limits: Floats) -> NDArray[np.bool_]:
    return (spread > 0) & (spread < _FEWEST_STEPS * limits / _STEPS)


def _peak_and_spread(record: Floats) -> tuple[Floats, Floats]:
    low, high = np.nan_to_num(np.fmin.reduce(record)), np.nan_to_num(np.fmax.reduce(record))
    return np.maximum(-low, high), high - low


def _round_up(values: Floats) -> Floats:
    """The next of 1, 2.5 and 5 times a power of ten, which the header's 8 characters hold exactly."""
    values = np.where(values > 0, values, 1.0)
    power = 10 ** np.floor(np.log10(values))
    steps = np.array([1, 2.5, 5, 10])
    rounded = steps[np.minimum(np.searchsorted(steps, values / power), 3)] * power
    return np.array([float(f"{value:.2g}") for value in rounded])
