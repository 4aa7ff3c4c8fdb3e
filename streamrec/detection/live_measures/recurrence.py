"""Recurrence quantification of each channel."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from streamrec.detection.live_measures.base import MeasureSettings
from streamrec.detection.live_measures.batch_measure import BatchMeasure
from streamrec.errors import InputError
from streamrec.measures.rqa import small
from streamrec.measures.rqa.distances import LARGEST
from streamrec.measures.rqa.engine import (
    ENTROPIES,
    EXTENDED,
    MEASURES,
    RULES,
    Engine,
    Options,
    check_options,
    pairs_wanted,
)
from streamrec.measures.rqa.histograms import count_lines, entropies, values_in
from streamrec.measures.rqa.window import measure_window
from streamrec.measures.windows import Windows
from streamrec.reading import Floats, Mask
from streamrec.runtime.cores import usable_cores

_THREADED_STATES = 1000  # Below this, handing work to a thread takes about as long as doing it.
_MAX_BYTES = 2**31


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """One pool for all streams of a process. A forked child has none of its parent's threads."""
    return ThreadPoolExecutor(usable_cores(), thread_name_prefix="streamrec-rqa")


def _start(job: Callable[[], Floats]) -> Callable[[], Floats]:
    """Start ``job`` in the pool, and give the function that waits for its result."""
    try:
        return _threads(os.getpid()).submit(job).result
    except RuntimeError:
        # Pools close when the main thread ends, but a detector in another thread may go on.
        return job


def mostly_tied(options: Options, states: int, rr: Any, threshold: Any) -> Any:
    """Where tied distances made the matrix: a flat stretch, not determinism. Takes numbers or arrays."""
    if options.threshold_std:
        return np.equal(threshold, 0)
    # Only ties overshoot a fixed rate this far.
    return np.greater(rr, 2 * (options.recurrence_rate or (options.neighbours or states) / states))


class MatrixSettings(MeasureSettings):
    """The keys that all kinds of RQA share. Those not listed are the arguments of ``rqa``.

    Attributes:
        delay_s: The embedding delay, rounded to whole samples and at least one.
    """

    dim: int = Field(default=3, ge=1, le=1000)
    delay_s: float = Field(default=0.03, gt=0, le=600)
    recurrence_rate: float | None = Field(default=None, gt=0, le=1)
    threshold: float | None = Field(default=None, ge=0)
    threshold_std: float | None = Field(default=None, gt=0)
    neighbours: int | None = Field(default=None, ge=1)
    lmin: int = Field(default=2, ge=1)
    vmin: int = Field(default=2, ge=1)
    theiler: int = Field(default=1, ge=0)
    norm: Literal["euclidean", "maximum", "manhattan"] = "euclidean"
    extended: bool = False

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if len(given := [key for key in RULES if getattr(self, key) is not None]) > 1:
            raise ValueError(f"give {given[0]} or {given[1]}, not both: each decides the other")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Stored baselines are found by a digest of the table, which once lacked these keys."""
        later = ("threshold_std", "neighbours", "extended")
        return {key: value for key, value in dump(self).items() if value or key not in later}

    def options(self, fs: float, window: int, channels: int) -> Options:
        """The options for windows of ``window`` samples, or an error that says why they cannot work."""
        keys = (*RULES, "dim", "lmin", "vmin", "theiler", "norm", "extended")
        options = check_options(delay=max(1, round(self.delay_s * fs)), **{k: getattr(self, k) for k in keys})
        name = f"The window of {self.window_s:g} s at {fs:g} Hz"
        states = options.states(window, name)
        rate = options.recurrence_rate
        if rate is not None and not pairs_wanted(states, rate):
            raise InputError(
                f"{name} holds {states} states, so the main diagonal alone reaches a recurrence rate "
                f"of {rate:g}. Raise window_s or recurrence_rate."
            )
        if (needed := channels * Engine.bytes_for(states)) > _MAX_BYTES:
            raise InputError(
                f"{name} needs {needed / 2**30:.1f} GiB for {channels} channels, and the limit is "
                f"{_MAX_BYTES / 2**30:g} GiB. Lower window_s or rate_hz, or choose fewer channels."
            )
        return options


class RecurrenceSettings(MatrixSettings):
    """The keys of a measure of kind ``rqa``.

    Attributes:
        entropy: Whether to give the entropies of the line lengths too. ``extended`` includes them.
    """

    entropy: bool = False

    def outputs(self) -> tuple[str, ...]:
        return MEASURES + (EXTENDED if self.extended else ENTROPIES if self.entropy else ())

    def gain_exponent(self, output: str) -> int:
        return 1 if output == "threshold" and self.threshold is None else 0


class Recurrence(BatchMeasure[RecurrenceSettings]):
    """RQA of each channel: one window a step, ending with the step's last sample."""

    settings_type = RecurrenceSettings

    def __init__(self, settings: RecurrenceSettings, fs: float, channels: int, hop_s: float) -> None:
        super().__init__(settings, fs, channels, hop_s)
        options = settings.options(fs, self.window, channels)
        self._options = options = replace(options, extended=settings.extended or settings.entropy)
        self._states = states = self.window - options.span
        self._small = options.suits_engine and small.suits(options, self.window, round(hop_s * fs))
        shares = min(channels, usable_cores()) if states >= _THREADED_STATES else 1
        edges = [channels * k // shares for k in range(shares + 1)]
        slides = options.suits_engine and not self._small
        self._shares = [
            (Engine(options, self.window, channels=b - a) if slides else None, slice(a, b))
            for a, b in pairwise(edges)
        ]
        self._end = 0
        self._outputs = [options.measures().index(name) for name in settings.outputs()]
        self._of_lines = np.array([[[name not in ("rr", "threshold")]] for name in settings.outputs()])

    def measure(self, windows: Windows, usable: Mask, out: Floats) -> None:
        if self._small:
            out[:] = small.measures(self._options, windows.series, windows.ends, self.window, usable)
        else:
            self._slide_through(windows, usable, out)
        if np.count_nonzero(tied := mostly_tied(self._options, self._states, out[0], out[7])):
            out[self._of_lines & tied] = np.nan

    def _slide_through(self, windows: Windows, usable: Mask, out: Floats) -> None:
        for k, end in enumerate(windows.ends.tolist()):
            window, shift = windows.series[:, end - self.window : end], end + windows.offset - self._end
            self._end += shift
            own, *others = (partial(self._slide, *share, window, shift, usable[k]) for share in self._shares)
            pending = [_start(job) for job in others]
            out[:, k] = np.hstack([own(), *(result() for result in pending)])

    def _slide(
        self, engine: Engine | None, channels: slice, window: Floats, shift: int, usable: Mask
    ) -> Floats:
        if engine:
            engine.advance(window[channels].T, shift, usable[channels])
            if not self.settings.extended:
                return self._with_entropies(engine) if self.settings.entropy else engine.measures()
        series = window[channels]
        values = np.full((len(self._outputs), len(series)), np.nan)
        for k in np.flatnonzero(usable[channels] & (np.abs(series).max(axis=1) <= LARGEST)).tolist():
            options, columns = self._options, series[k, :, None]
            found = values_in(engine, options, k) if engine else measure_window(options, columns)
            values[:, k] = found[self._outputs]
        return np.where(np.isinf(values), np.nan, values)  # The divergence of no lines.

    def _with_entropies(self, engine: Engine) -> Floats:
        usual = engine.measures()
        more = np.full((len(ENTROPIES), usual.shape[1]), np.nan)
        for k in np.flatnonzero(np.isfinite(usual[0])).tolist():
            more[:, k] = entropies(count_lines(engine.plan, [engine.words(k)]), self._options)
        return np.vstack([usual, more])
