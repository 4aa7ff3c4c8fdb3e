"""Cutting blocks of any size into the detector's fixed steps."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.errors import InputError
from streamrec.reading import Floats


@dataclass(frozen=True, eq=False)
class Step:
    """The samples before index ``end``, NaN where they never came. ``after_gap``: whole steps were lost."""

    end: int
    samples: Floats
    after_gap: bool


class Stepper:
    """Step ``k`` ends ``k * hop_s`` after the first sample, so nothing after it depends on block sizes.

    Attributes:
        index: The index that the next sample should have; None before the first.
    """

    def __init__(self, fs: float, hop_s: float, channels: int) -> None:
        self._length = fs * hop_s
        if self._length < 1:
            raise InputError(f"A hop of {hop_s:g} s is less than one sample at {fs:g} Hz. Raise hop_s.")
        self._channels = channels
        self.index: int | None = None
        self._origin = 0
        self._begin(0, after_gap=False)

    def update(self, samples: NDArray[Any], index: int | None) -> Iterator[Step]:
        """The steps that ``samples`` complete."""
        if not len(samples):
            return
        if self.index is None:
            self.index = self._origin = index or 0
            self._begin(0, after_gap=False)
        if index is not None and index != self.index:
            yield from self._jump(self.index, index)
        taken = 0
        while taken < len(samples):
            part = samples[taken : taken + self._step.end - self.index]
            offset = len(self._step.samples) - (self._step.end - self.index)
            self._step.samples[offset : offset + len(part)] = part
            taken += len(part)
            self.index += len(part)
            if self.index == self._step.end:
                done = self._step
                self._begin(self._number + 1, after_gap=False)
                yield done

    def _jump(self, expected: int, index: int) -> Iterator[Step]:
        if index < expected:
            raise InputError(
                f"These samples start at index {index}, but those up to {expected} have been seen. "
                "Give each sample once and in order, or start a new Detector."
            )
        self.index = index
        if index >= self._step.end:
            cut_short = self._step
            number = int((index - self._origin) / self._length)
            while self._start_of(number + 1) <= index:
                number += 1
            self._begin(number, after_gap=number > self._number + 1)
            if expected > cut_short.end - len(cut_short.samples):
                yield cut_short
            else:
                self._begin(number, after_gap=True)

    def _start_of(self, number: int) -> int:
        return self._origin + ceil(round(number * self._length, 6))

    def _begin(self, number: int, *, after_gap: bool) -> None:
        start, end = self._start_of(number), self._start_of(number + 1)
        self._number = number
        self._step = Step(end, np.full((end - start, self._channels), np.nan), after_gap)
