"""Delay embedding."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamrec.errors import InputError
from streamrec.measures.checks import as_series, positive_int, warn_if_transposed

MAX_VALUES = 250_000_000  # 2 GB.


def state_count(samples: int, dim: int, delay: int, *, minimum: int = 1, name: str = "x") -> int:
    """How many state vectors ``samples`` samples give; an error where that is under ``minimum``."""
    span = (dim - 1) * delay
    if samples - span < minimum:
        raise InputError(
            f"{name} is too short: dim {dim} and delay {delay} need at least {span + minimum} samples, "
            f"and it has {samples}. Give more samples, or lower dim or delay."
        )
    return samples - span


def delay_embed(x: ArrayLike, *, dim: int, delay: int) -> NDArray[np.float64]:
    """The state vectors ``(x[t], x[t + delay], ..., x[t + (dim - 1) * delay])``, one a row.

    Args:
        x: One series, or samples by channels. A row then holds every channel at each delay in turn.
        dim: The embedding dimension.
        delay: In samples.

    Returns:
        ``len(x) - (dim - 1) * delay`` states by ``dim`` values for each channel.

    References:
        Takens (1981), Detecting strange attractors in turbulence.

    >>> delay_embed([1, 2, 3, 4], dim=2, delay=2)
    array([[1., 3.],
           [2., 4.]])
    """
    series = as_series(x, multivariate=True)
    dim, delay = positive_int(dim, "dim"), positive_int(delay, "delay")
    count = state_count(len(series), dim, delay)
    columns = dim * (series.size // len(series))
    if count * columns > MAX_VALUES:
        raise InputError(
            f"{count:,} states of {columns:,} dimensions are over the limit of {MAX_VALUES:,} values. "
            "Take a shorter stretch, or lower dim."
        )
    warn_if_transposed(series)
    return np.column_stack([series[k * delay : k * delay + count] for k in range(dim)])
