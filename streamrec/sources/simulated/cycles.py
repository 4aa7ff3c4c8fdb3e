"""The models that repeat a waveform, with some variation from cycle to cycle."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from streamrec.errors import InputError
from streamrec.reading import Floats
from streamrec.sources.simulated import noise
from streamrec.sources.simulated.event import Course, Event, PositiveCourse, along, require_below_nyquist
from streamrec.sources.simulated.signal_model import Painter, Stage
from streamrec.sources.simulated.topography import distances, mixing

# An occurrence lays out all its cycles when it starts.
_MOST_CYCLES = 10_000_000
_MUSCLE_HZ = (20.0, 200.0)


@dataclass(frozen=True)
class CyclePosition:
    """Samples by channels: the share of its cycle that has passed, that in seconds, and the cycle's size."""

    phase: Floats
    since_s: Floats
    size: Floats


class Train:
    """The cycles of one occurrence, as each channel sees them."""

    def __init__(self, starts: Floats, sizes: Floats, lags_s: Floats) -> None:
        self._starts, self._sizes, self._lags_s = starts, sizes, lags_s

    def at(self, t: Floats) -> CyclePosition:
        """Where each channel is in its cycle at the times ``t``."""
        local = np.maximum(t[:, None] - self._lags_s, 0)
        cycle = np.searchsorted(self._starts, local, side="right").clip(1, len(self._starts) - 1) - 1
        since_s = local - self._starts[cycle]
        phase = since_s / (self._starts[cycle + 1] - self._starts[cycle])
        channel = np.arange(len(self._lags_s))
        size = (1 - phase) * self._sizes[cycle, channel] + phase * self._sizes[cycle + 1, channel]
        return CyclePosition(phase, since_s, size)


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


class Discharge(Cyclic):
    """A rhythmic discharge that may evolve and spread: a seizure, a precursor, a spindle, a ripple.

    ``amplitude`` is the peak at the focus. Sharp parts are negative, as at the cortical surface.
    """

    waveform: Literal["sine", "sharp", "spike_wave", "polyspike"] = "sharp"
    spike_s: PositiveFloat = 0.05

    def occurrence(self, stage: Stage, length_s: float, rng: np.random.Generator) -> Painter:
        distance = distances(stage.labels, self.focus)
        train = self.train(length_s, distance, rng)

        def paint(t: Floats, out: Floats) -> None:
            position = train.at(t)
            gain = along(self.amplitude, t / length_s)[:, None] * self.envelope(t, length_s, distance)
            out += gain * position.size * self._wave(position)

        return paint

    def _wave(self, position: CyclePosition) -> Floats:
        angle = 2 * np.pi * position.phase
        wave: Floats = np.sin(angle)
        if self.waveform == "sharp":
            wave = -(wave - 0.35 * np.cos(2 * angle + 0.5) - 0.12 * np.sin(3 * angle)) / 1.4
        elif self.waveform != "sine":
            # The slow wave stretches with the cycle. A spike keeps its width.
            wave = 0.45 * wave
            for number in range(3 if self.waveform == "polyspike" else 1):
                x = position.since_s / self.spike_s - 0.7 - 1.2 * number
                wave -= 0.8**number * 1.2 * np.exp(-((x / 0.28) ** 2))
        return wave


class Jerks(Cyclic):
    """Rhythmic contractions: chewing, walking, the clonic phase of a convulsion.

    Each cycle has a burst of muscle, of root mean square ``amplitude``, and a slow ``movement`` wave.
    """

    burst_s: PositiveFloat = 0.25
    movement: NonNegativeFloat = 0.0

    def check(self, stage: Stage) -> None:
        super().check(stage)
        require_below_nyquist("muscle", _MUSCLE_HZ[0] + 1, stage)

    def occurrence(self, stage: Stage, length_s: float, rng: np.random.Generator) -> Painter:
        distance = distances(stage.labels, self.focus)
        train = self.train(length_s, distance, rng)
        muscle = noise.Noise(noise.band(*_MUSCLE_HZ, stage.fs), mixing(stage.labels, 0.3), rng)
        # The movement differs in size and sign from one electrode to the next.
        movement = self.movement * rng.normal(0.5, 0.6, len(distance))

        def paint(t: Floats, out: Floats) -> None:
            position = train.at(t)
            x = position.since_s / self.burst_s
            burst = np.sin(np.pi * np.minimum(x, 1)) ** 2 * along(self.amplitude, t / length_s)[:, None]
            swing = 2.4 * x * (2 - 1.6 * x) * np.exp(-1.6 * x) * (1 - position.phase**4)
            gain = position.size * self.envelope(t, length_s, distance)
            out += gain * (burst * muscle.take(len(t)) + movement * swing)

        return paint
