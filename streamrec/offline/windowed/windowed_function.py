"""One function on every window: by a sliding engine where it has one, else call by call."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from inspect import Parameter, signature
from itertools import permutations
from typing import Any

import numpy as np

from streamrec.errors import InputError
from streamrec.measures.ordinal.coupling import lagged_count, order_coupling
from streamrec.measures.ordinal.patterns import SlidingEntropy, permutation_entropy
from streamrec.measures.ordinal.sliding_coupling import SlidingCoupling
from streamrec.measures.result_fields import as_numbers, named_parts
from streamrec.measures.rqa.sliding_rqa import SlidingJointRQA, SlidingRQA
from streamrec.measures.rqa.two_series import joint_rqa
from streamrec.measures.rqa.window import rqa
from streamrec.reading import Floats, Mask


@dataclass(frozen=True)
class WindowBatch:
    """Consecutive windows of ``samples``, the first at its start.

    Attributes:
        first: The number of the first one in the whole table.
        usable: Windows by channels: whether all its samples are finite, and none is marked as bad.
    """

    samples: Floats
    size: int
    hop: int
    first: int
    usable: Mask

    def series(self, window: int, channel: int) -> Floats:
        """A copy, because a user's function may write to its input."""
        return self.samples[window * self.hop :][: self.size, channel].copy()

    def steps(self) -> list[Floats]:
        """The samples up to the end of each window, from the end of the one before."""
        return np.split(self.samples, self.size + self.hop * np.arange(len(self.usable) - 1))


class WindowedFunction:
    """Gathers one function's values: windows by channels, and by partners too for a function of two series.

    Attributes:
        refused: How many calls raised ``InputError``. They leave NaN.
        refusal: The first of these errors, with its place.
    """

    def __init__(
        self, name: str, function: Callable[..., Any], fs: float, labels: Sequence[str], windows: int
    ) -> None:
        self.name, self._fs, self._labels = name, fs, labels
        parameters = _parameters(function)
        required = [one for one in parameters if one.default is one.empty and one.name != "fs"]
        positional = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
        self._inputs = 2 if sum(one.kind in positional for one in required) == 2 else 1
        if len(labels) < self._inputs:
            raise InputError(f"{name} takes two series, so it needs two channels or more.")
        bound = function.keywords if isinstance(function, partial) else {}
        if "fs" not in bound and any(one.name == "fs" for one in parameters):
            function = partial(function, fs=fs)
        if parameters:
            try:
                signature(function).bind(*[None] * self._inputs)
            except TypeError as error:
                raise InputError(
                    f"{name} cannot be called with a window ({error}). "
                    "Set its arguments with functools.partial."
                ) from None
        self._function = function
        self._shape = (windows, *[len(labels)] * self._inputs)
        self._columns: dict[str, Floats] = {}
        self.refused, self.refusal = 0, ""

    def columns(self) -> dict[str, Floats]:
        """The values by name. Where no window could be measured the fields are unknown, and it is all NaN."""
        if self.refused and not self._columns:
            raise InputError(self.refusal)
        return self._columns or {self.name: np.full(self._shape, np.nan)}

    def add(self, windows: WindowBatch) -> None:
        """Measure the usable ones."""
        places = self._places(windows.usable)
        function, options = _unwrapped(self._function)
        options.pop("progress", None)
        if not any(function is one for one in (rqa, joint_rqa, permutation_entropy, order_coupling)):
            for place in places:
                self._call(windows, place)
        # A single call goes before an engine: it checks the arguments, and words the error.
        elif any(self._call(windows, place) for place in places):
            if function is rqa or function is joint_rqa:
                self._slide_rqa(windows, options)
            else:
                self._slide_patterns(windows, options)

    def _places(self, usable: Mask) -> Iterator[tuple[int, ...]]:
        for window, row in enumerate(usable):
            for channels in permutations(np.flatnonzero(row).tolist(), self._inputs):
                yield window, *channels

    def _slide_patterns(self, windows: WindowBatch, options: dict[str, Any]) -> None:
        usable = windows.usable
        if self._inputs == 1:
            values = np.where(usable, _sliding_entropy(windows, **options), np.nan)
        else:
            values = np.where(
                usable[:, :, None] & usable[:, None], _sliding_coupling(windows, **options), np.nan
            )
        self._columns[self.name][windows.first :][: len(values)] = values

    def _slide_rqa(self, windows: WindowBatch, options: dict[str, Any]) -> None:
        kind: Any = SlidingRQA if self._inputs == 1 else SlidingJointRQA
        for channels in permutations(np.flatnonzero(windows.usable.any(axis=0)).tolist(), self._inputs):
            sliding = kind(window=windows.size, hop=windows.hop, **options)
            usable: Any = windows.usable[:, channels].all(axis=1)
            for window, result in enumerate(sliding.update(*windows.samples.T[list(channels)])):
                if usable[window]:
                    self._store((windows.first + window, *channels), result)

    def _call(self, windows: WindowBatch, place: tuple[int, ...]) -> bool:
        """Whether the function took that window of that channel or pair."""
        window, *channels = place
        try:
            result = self._function(*(windows.series(window, channel) for channel in channels))
        except Exception as error:
            labels = " and ".join(self._labels[channel] for channel in channels)
            where = f"{self.name}, on {labels} from {(windows.first + window) * windows.hop / self._fs:g} s"
            if not isinstance(error, InputError):
                error.add_note(f"In {where}.")
                raise
            # One flat window must not cost the whole table.
            self.refused, self.refusal = self.refused + 1, self.refusal or f"{where}: {error}"
            return False
        self._store((windows.first + window, *channels), result)
        return True

    def _store(self, place: tuple[int, ...], result: Any) -> None:
        for name, value in _numbers(self.name, result).items():
            if name not in self._columns:
                self._columns[name] = np.full(self._shape, np.nan)
            self._columns[name][place] = value


def _parameters(function: Callable[..., Any]) -> list[Parameter]:
    try:
        return list(signature(function).parameters.values())
    except (TypeError, ValueError):
        # Some compiled functions do not tell.
        return []


def _unwrapped(function: Callable[..., Any]) -> tuple[Callable[..., Any], dict[str, Any]]:
    """The function under a ``partial`` of keywords, and all its options, defaults included."""
    options = {one.name: one.default for one in _parameters(function) if one.kind is one.KEYWORD_ONLY}
    return function.func if isinstance(function, partial) and not function.args else function, options


def _numbers(name: str, result: Any) -> dict[str, Any]:
    """A result's single numbers, by their names in the table."""
    if (parts := named_parts(result)) is not None:
        values = {f"{name}.{key}": as_numbers(part) for key, part in parts.items()}
        numbers = {key: value for key, value in values.items() if value is not None and not value.ndim}
    elif (value := as_numbers(result)) is None or value.ndim > 1:
        numbers = {}
    elif value.ndim:
        numbers = {f"{name}.{position}": number for position, number in enumerate(value, start=1)}
    else:
        numbers = {name: value}
    if not numbers:
        raise InputError(
            f"{name} must return a number, a row of numbers, or a dict or dataclass with numbers, "
            f"not this {type(result).__name__}."
        )
    return numbers


def _sliding_entropy(windows: WindowBatch, *, dim: int, delay: int) -> Floats:
    count = windows.size - (int(dim) - 1) * int(delay)
    sliding = SlidingEntropy(window=count, dim=dim, delay=delay, channels=windows.samples.shape[1])
    values = np.empty(windows.usable.shape)
    for row, step in zip(values, windows.steps(), strict=True):
        sliding.update(step)
        row[:] = sliding.entropy()
    return values


def _sliding_coupling(windows: WindowBatch, *, dim: int, delay: int, max_lag: int) -> Floats:
    channels, max_lag = windows.samples.shape[1], int(max_lag)
    count, lags = lagged_count(windows.size, int(dim), int(delay), max_lag), range(-max_lag, max_lag + 1)
    values = np.full((len(windows.usable), channels, channels), np.nan)
    pairs = np.triu_indices(channels, 1)
    # The engine takes each pair one way round. The other way differs at the window's edges.
    for order in (slice(None), slice(None, None, -1)):
        sliding = SlidingCoupling(window=count, dim=dim, delay=delay, lags=lags, channels=channels)
        for matrix, step in zip(values, windows.steps(), strict=True):
            sliding.update(np.ascontiguousarray(step[:, order]))
            matrix[order, order][pairs] = sliding.rho()
    return values
