"""Checks of the arguments that the measures share."""

import warnings
from collections.abc import Collection
from math import inf
from numbers import Real
from sys import float_info
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamrec.errors import InputError, suggest

# More columns than this, and than rows, are more likely time than channels.
_USUAL_COLUMNS = 256


def is_mne_raw(x: object) -> bool:
    """Whether ``x`` is an mne Raw, without importing mne."""
    return any(base.__name__ == "BaseRaw" for base in type(x).__mro__)


def as_series(
    x: ArrayLike, name: str = "x", *, multivariate: bool = False, finite: bool = True, largest: float = inf
) -> NDArray[np.float64]:
    """``x`` as a writable, C-contiguous float64 array, which may share memory with ``x``.

    Args:
        x: Any array-like of real numbers. Masked entries count as NaN.
        name: What the error calls it.
        multivariate: Whether samples by channels is accepted beside one series. The shape is kept.
        finite: Whether NaN and infinity are refused.
        largest: The magnitude beyond which the caller's arithmetic would overflow.
    """
    if is_mne_raw(x):
        raise InputError(
            f"{name} must be an array, not an mne Raw. Pass raw.get_data(LABEL)[0] for one channel, "
            "or give the Raw to windowed_measures."
        )
    try:
        if np.iscomplexobj(x):
            raise TypeError("it is complex")
        if isinstance(x, np.ma.MaskedArray):
            x = np.ma.filled(x.astype(np.float64), np.nan)
        series: NDArray[np.float64] = np.asarray(x, np.float64, order="C")
        if not series.flags.carray:  # Not aligned, or read-only.
            series = series.copy()
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers ({error}).") from None
    if series.ndim != 1 and not (multivariate and series.ndim == 2 and series.shape[1]):
        wanted = "one series, or samples by channels" if multivariate else "one series (one channel)"
        cure = ""
        if series.ndim == 2 and series.size:
            cure = f" Pick one, such as {name}{'[0]' if series.shape[1] > len(series) else '[:, 0]'}."
        raise InputError(f"{name} must be {wanted}, but its shape is {series.shape}.{cure}")
    if finite and not np.isfinite(series).all():
        first = np.argwhere(~np.isfinite(series))[0, 0]
        raise InputError(
            f"{name} holds NaN or infinity, first at sample {first}. Cut those samples out or fill them."
        )
    if largest < inf and max(series.max(initial=0), -series.min(initial=0)) > largest:
        raise InputError(f"{name} holds values beyond {largest:g}, which would overflow. Scale it down.")
    return series


def warn_if_transposed(series: NDArray[np.float64], name: str = "x", *, stacklevel: int = 3) -> None:
    """Point out an array that seems to be channels by samples, as mne gives it."""
    if series.ndim == 2 and series.shape[1] > max(len(series), _USUAL_COLUMNS):
        warnings.warn(
            f"{name} is taken as {len(series)} samples of {series.shape[1]} channels. "
            f"If time runs along its rows, pass {name}.T.",
            stacklevel=stacklevel,
        )


def _is_number(value: Any) -> bool:
    # The test for Real is slow enough to show in the time of a short window.
    if type(value) in (int, float):
        return True
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iuf"
    return isinstance(value, Real) and not isinstance(value, bool)


def whole_number(value: Any, name: str, *, minimum: int, maximum: int = 2**31 - 1) -> int:
    """``value`` as an int from ``minimum`` to ``maximum``. A float such as 3.0 is accepted."""
    if not (_is_number(value) and abs(value) < inf and value == int(value)):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if value < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {value}.")
    if int(value) > maximum:
        raise InputError(f"{name} must be at most {maximum:,}, not {value}.")
    return int(value)


def positive_int(value: object, name: str) -> int:
    """``value`` as an int of at least 1."""
    return whole_number(value, name, minimum=1)


def finite_number(value: Any, name: str) -> float:
    """``value`` as a finite float."""
    if not (_is_number(value) and abs(value) < inf and abs(int(value)) <= float_info.max):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive_number(value: object, name: str) -> float:
    """``value`` as a finite float above 0."""
    number = finite_number(value, name)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {value}.")
    return number


def one_of(value: object, name: str, choices: Collection[str]) -> str:
    """``value``, if it is among ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), choices)}")
    return value
