"""Cutting blocks of any size into the detector's fixed steps."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.errors import InputError
from streamrec.reading import Floats, Indices


@dataclass(slots=True, eq=False)
class Steps:
    """Consecutive steps: ``samples`` from index ``start`` on, NaN where they never came.

    Step ``k`` holds the rows from ``bounds[k]`` to the next. ``after_gap``: whole steps were lost before.
    """

    start: int
    samples: Floats
    bounds: Indices
    after_gap: bool


def earlier_samples(reach: int, fs: float, step_s: float) -> int:
    """The most samples of a window of ``reach`` that lie before its last step, of ``step_s`` or more."""
    return min(max(0, reach - int(fs * step_s) + 1), reach)


class Stepper:
    """Step ``k`` ends ``k * hop_s`` after the first sample, so nothing after it depends on block sizes.

    Attributes:
        index: The index that the next sample should have; None before the first.
    """

    def __init__(self, fs: float, hop_s: float, channels: int, at_once: int = 1) -> None:
        self._length = float(fs * hop_s)
        if self._length < 1:
            raise InputError(f"A hop of {hop_s:g} s is less than one sample at {fs:g} Hz. Raise hop_s.")
        self._at_once = at_once
        self._begun = np.empty((ceil(self._length) + 1, channels))
        self.index: int | None = None
        self._origin = 0
        self._begin(0, after_gap=False)

    def update(self, samples: NDArray[Any], index: int | None) -> Iterable[Steps]:
        """The steps that ``samples`` complete, up to ``at_once`` together."""
        count = len(samples)
        if self.index is not None and index in (None, self.index) and self.index + count < self._end:
            self._begun[self.index - self._start : self.index - self._start + count] = samples
            self.index += count
            return []
        return self._complete(samples, index) if count else []

    def _complete(self, samples: NDArray[Any], index: int | None) -> Iterator[Steps]:
        if self.index is None:
            self.index = self._origin = index or 0
            self._begin(0, after_gap=False)
        if index is not None and index != self.index:
            yield from self._jump(self.index, index)
        stop = self.index + len(samples)
        while self._end <= stop:
            start, after_gap, bounds = self._start, self._after_gap, [0]
            while self._end <= stop and len(bounds) <= self._at_once:
                bounds.append(self._end - start)
                self._begin(self._number + 1, after_gap=False)
            taken = self._start - self.index
            joined = np.empty((bounds[-1], self._begun.shape[1]))
            joined[: self.index - start], joined[self.index - start :] = (
                self._begun[: self.index - start],
                samples[:taken],
            )
            samples, self.index = samples[taken:], self._start
            yield Steps(start, joined, np.array(bounds), after_gap)
        self._begun[self.index - self._start : stop - self._start] = samples
        self.index = stop

    def _jump(self, expected: int, index: int) -> Iterator[Steps]:
        if index < expected:
            raise InputError(
                f"These samples start at index {index}, but those up to {expected} have been seen. "
                "Give each sample once and in order, or start a new Detector."
            )
        self.index, length, begun = index, self._end - self._start, expected > self._start
        self._begun[expected - self._start :] = np.nan
        if index >= self._end:
            cut_short = Steps(
                self._start, self._begun[:length].copy(), np.array([0, length]), self._after_gap
            )
            number = int((index - self._origin) / self._length)
            while self._start_of(number + 1) <= index:
                number += 1
            self._begin(number, after_gap=number > self._number + 1 or not begun)
            self._begun[:] = np.nan
            if begun:
                yield cut_short

    def _start_of(self, number: int) -> int:
        start = number * self._length
        return self._origin + (int(start) if start.is_integer() else ceil(round(start, 6)))

    def _begin(self, number: int, *, after_gap: bool) -> None:
        self._number, self._after_gap = number, after_gap
        self._start, self._end = self._start_of(number), self._start_of(number + 1)
