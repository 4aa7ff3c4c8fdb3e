"""The base of the models that happen at some time and in some place."""

from abc import abstractmethod
from collections.abc import Iterator
from math import inf
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from streamrec.errors import InputError
from streamrec.reading import Floats
from streamrec.sources.recording import Annotation
from streamrec.sources.simulated.noise import TOP_SHARE
from streamrec.sources.simulated.signal_model import Painter, SignalModel, Stage
from streamrec.sources.simulated.topography import distances, field


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


# One number, or several spread evenly over an occurrence and joined by straight lines.
Course = Annotated[tuple[NonNegativeFloat, ...], BeforeValidator(_as_list), Field(min_length=1)]
PositiveCourse = Annotated[tuple[PositiveFloat, ...], BeforeValidator(_as_list), Field(min_length=1)]
# One number of seconds, or the least and the most, between which each occurrence draws its own.
Span = Annotated[
    tuple[Annotated[float, Field(ge=0.001)], ...],
    BeforeValidator(_as_list),
    Field(min_length=1, max_length=2),
]


def along(course: tuple[float, ...], progress: Floats) -> Floats:
    """The value of ``course`` at each ``progress`` from 0 to 1."""
    return np.interp(progress, np.linspace(0, 1, len(course)), course)


def require_below_nyquist(key: str, hertz: float, stage: Stage) -> None:
    """Refuse a frequency that is too high for the sampling rate."""
    if hertz >= TOP_SHARE * stage.fs:
        raise InputError(f"{key}: {hertz:g} Hz needs an fs above {hertz / TOP_SHARE:.0f} Hz.")


class Event(SignalModel):
    """Occurs at each of ``at_s``, or from ``start_s`` on with pauses of ``pause_s``, or else throughout."""

    at_s: Annotated[tuple[NonNegativeFloat, ...], BeforeValidator(_as_list)] = ()
    pause_s: Span | None = None
    start_s: NonNegativeFloat = 0.0
    stop_s: PositiveFloat | None = None
    length_s: Span | None = None
    ramp_s: NonNegativeFloat = 0.5
    focus: Annotated[tuple[str, ...], BeforeValidator(_as_list)] = ()
    spread: PositiveCourse = (1.0,)
    label: str | None = None

    @model_validator(mode="after")
    def _one_schedule(self) -> Self:
        if self.at_s and (self.pause_s or self.start_s or self.stop_s):
            raise ValueError("at_s lists every start, so it cannot go with pause_s, start_s or stop_s")
        if bool(self.at_s or self.pause_s) != bool(self.lengths()):
            raise ValueError("length_s goes with at_s or pause_s. Give both, or neither")
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError(f"stop_s ({self.stop_s:g}) must be after start_s ({self.start_s:g})")
        return self

    def lengths(self) -> tuple[float, ...] | None:
        """The span of an occurrence's length in seconds."""
        return self.length_s

    @abstractmethod
    def occurrence(self, stage: Stage, length_s: float, rng: np.random.Generator) -> Painter:
        """The painter of one occurrence, whose ``t`` runs from 0 to ``length_s``."""

    def check(self, stage: Stage) -> None:
        distances(stage.labels, self.focus)

    def annotations(self, stage: Stage) -> Iterator[Annotation]:
        if self.label is not None:
            for onset, length_s in self._schedule(stage):
                yield Annotation(onset, min(length_s, stage.duration_s - onset), self.label)

    def painter(self, stage: Stage) -> Painter:
        schedule = enumerate(self._schedule(stage))
        never = (0, (inf, 0.0))
        coming = next(schedule, never)
        active: list[tuple[float, float, Painter]] = []

        def paint(t: Floats, out: Floats) -> None:
            nonlocal coming
            while coming[1][0] <= t[-1]:
                number, (onset, length_s) = coming
                active.append(
                    (onset, onset + length_s, self.occurrence(stage, length_s, stage.rng(1, number)))
                )
                coming = next(schedule, never)
            for onset, end, paint_one in active:
                first, last = np.searchsorted(t, [onset, end])
                if first < last:
                    paint_one(t[first:last] - onset, out[first:last])
            active[:] = [entry for entry in active if entry[1] > t[-1]]

        return paint

    def envelope(self, t: Floats, length_s: float, distance: Floats) -> Floats:
        """Samples by channels, from 0 to 1: the ramps at both ends, times the field around the focus."""
        spread = along(self.spread, t / length_s)[:, None] if len(self.spread) > 1 else self.spread[0]
        ramp_s = max(min(self.ramp_s, length_s / 2), 1e-9)
        rise = np.minimum(np.minimum(t, length_s - t) / ramp_s, 1)
        shaped: Floats = np.sin(np.pi / 2 * rise)[:, None] ** 2 * field(distance, spread)
        return shaped

    def _schedule(self, stage: Stage) -> Iterator[tuple[float, float]]:
        rng, lengths = stage.rng(0), self.lengths()

        def draw(span: tuple[float, ...]) -> float:
            return float(rng.uniform(min(span), max(span)))

        stop = min(self.stop_s or inf, stage.duration_s)
        if lengths is None:
            if self.start_s < stop:
                # With no stop_s the ramp down lies past the end: the recording stops, the activity does not.
                yield self.start_s, (self.stop_s or stop + self.ramp_s) - self.start_s
        elif self.pause_s is None:
            yield from ((onset, draw(lengths)) for onset in sorted(self.at_s) if onset < stop)
        else:
            onset = self.start_s + draw(self.pause_s) * rng.random()
            while onset < stop:
                length_s = draw(lengths)
                yield onset, length_s
                onset += length_s + draw(self.pause_s)
