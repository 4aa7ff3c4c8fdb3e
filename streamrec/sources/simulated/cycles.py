"""The base of the models that repeat a waveform, never twice quite alike."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field, NonNegativeFloat

from streamrec.errors import InputError
from streamrec.reading import Floats
from streamrec.sources.simulated.event import Course, Event, PositiveCourse, along, require_below_nyquist
from streamrec.sources.simulated.model import Stage

# An occurrence lays out all its cycles when it starts.
_MOST_CYCLES = 10_000_000


@dataclass(frozen=True)
class Beat:
    """Samples by channels: the share of its cycle that has passed, that in seconds, and the cycle's size."""

    phase: Floats
    since_s: Floats
    size: Floats


class Train:
    """The cycles of one occurrence, as each channel sees them."""

    def __init__(self, starts: Floats, sizes: Floats, lags_s: Floats) -> None:
        self._starts, self._sizes, self._lags_s = starts, sizes, lags_s

    def at(self, t: Floats) -> Beat:
        """Where each channel is in its cycle at the times ``t``."""
        local = np.maximum(t[:, None] - self._lags_s, 0)
        cycle = np.searchsorted(self._starts, local, side="right").clip(1, len(self._starts) - 1) - 1
        since_s = local - self._starts[cycle]
        phase = since_s / (self._starts[cycle + 1] - self._starts[cycle])
        channel = np.arange(len(self._lags_s))
        size = (1 - phase) * self._sizes[cycle, channel] + phase * self._sizes[cycle + 1, channel]
        return Beat(phase, since_s, size)


class Cyclic(Event):
    """``irregularity`` is the relative spread of the cycles' lengths; their sizes spread twice as much."""

    frequency_hz: PositiveCourse
    amplitude: Course
    irregularity: float = Field(default=0.1, ge=0, le=0.5)
    lag_s: NonNegativeFloat = 0.0

    def check(self, stage: Stage) -> None:
        super().check(stage)
        require_below_nyquist("frequency_hz", max(self.frequency_hz), stage)
        longest_s = max(self.length_s or [(self.stop_s or stage.duration_s) - self.start_s])
        if longest_s * max(self.frequency_hz) * len(stage.labels) > _MOST_CYCLES:
            raise InputError("one occurrence has too many cycles. Repeat a shorter one with pause_s.")

    def train(self, length_s: float, distance: Floats, rng: np.random.Generator) -> Train:
        """Lay out the cycles. They reach a channel ``lag_s`` later for each unit of ``distance``."""
        grid = np.linspace(0, length_s, 1001)
        turns = np.concatenate([[0], np.cumsum(along(self.frequency_hz, grid[1:] / length_s)) * grid[1]])
        count = int(1.5 * turns[-1]) + 8
        marks = np.concatenate([[0], np.cumsum(rng.lognormal(0, self.irregularity, count))])
        starts = np.interp(marks, turns, grid) + np.maximum(marks - turns[-1], 0) / self.frequency_hz[-1]
        sizes = rng.normal(size=(count + 1, 1)) + 0.6 * rng.normal(size=(count + 1, len(distance)))
        return Train(starts, np.exp(1.7 * self.irregularity * sizes), self.lag_s * distance)
