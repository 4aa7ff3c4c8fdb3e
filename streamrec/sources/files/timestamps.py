"""The period of a series of timestamps, and the lasting steps in it.

Jitter, bursts and stalls make stamps late for a while, so the earliest stamps of each second still lie on
one line. Lost samples and a clock that was set move that line permanently.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streamrec.sources.files.file_recording import Values

_WINDOW_ROWS = 1 << 17
_BLOCK_ROWS = 256
# A step that is undone within this many rows, besides its own length, was only a delay.
_RECOVERY_ROWS = 2048
# The step back is inexact: it is measured in parts, with a period that the stall has disturbed.
_RECOVERY_ERROR = 0.03
_LEAST_STEP_S = 0.02


@dataclass
class TimestampStep:
    """From ``row`` on the stamps are later by ``size``. ``uncertainty`` is the least size detectable."""

    row: int
    size: float
    uncertainty: float


class Timestamps:
    """Takes one stamp a row, in any unit, in bounded memory. Read the attributes after :meth:`finish`.

    Attributes:
        first: The first stamp.
        period: The time from one sample to the next; NaN where the stamps do not advance.
        error: How far ``period`` can be off through the rounding of the stamps, as a fraction.
        even: Whether the stamps are free of jitter.
        steps: The lasting steps.
    """

    def __init__(self) -> None:
        self.first = self.period = math.nan
        self.error = 0.0
        self.even = True
        self.steps: list[TimestampStep] = []
        self._held = self._first_window = np.empty(0)
        self._row = self._rows = 0
        self._span = self._rounding = 0.0

    def update(self, stamps: Values) -> None:
        """Take the next rows' stamps. NaN stands for a row without one."""
        self._held = np.concatenate([self._held, stamps])
        while len(self._held) >= 2 * _WINDOW_ROWS:
            done = self._examine(self._held[:_WINDOW_ROWS])
            self._held, self._row = self._held[done:], self._row + done

    def finish(self) -> None:
        """Examine what is left."""
        self._examine(self._held)
        if self._span > 0:
            self.period, self.error = self._span / self._rows, self._rounding / self._span
            self.steps = _lasting(self.steps, self.period)

    def correct_for_losses(self, lost: Mapping[int, int]) -> None:
        """Correct the period for samples known to be missing before some rows, too few to show as steps."""
        skipped = np.zeros(len(self._first_window))
        rows = [row for row in lost if row < len(skipped)]
        skipped[rows] = [lost[row] for row in rows]
        for _ in range(2 if rows and self.period > 0 and not self.even else 0):
            closed_up = Timestamps()
            closed_up.update(self._first_window - self.period * skipped.cumsum())
            closed_up.finish()
            self.period = closed_up.period if closed_up.period > 0 else self.period

    def _examine(self, stamps: Values) -> int:
        """Look at one window, and return the row of it at which the next one begins."""
        if not self._row:
            self._first_window = stamps.copy()
        known = np.flatnonzero(np.isfinite(stamps))
        if len(known) < 2:
            return len(stamps)
        if math.isnan(self.first):
            self.first = float(stamps[known[0]])
        resolution = _resolution(stamps[known])
        times = np.interp(np.arange(known[0], known[-1] + 1), known, stamps[known] - stamps[known[0]])
        found = _even_steps(times, resolution)
        self.even &= found is not None
        period, steps, done = found or _jittered_steps(times)
        if period > 0:
            self._rows += len(times) - 1
            self._span += period * (len(times) - 1)
            self._rounding += resolution * (len(steps) + 1)
            self.steps += [
                TimestampStep(self._row + int(known[0]) + s.row, s.size, s.uncertainty) for s in steps
            ]
        return max(int(known[0]) + done, len(stamps) // 2)


def _resolution(stamps: Values) -> float:
    """The last decimal place that the stamps use."""
    floor = 4 * float(np.spacing(np.abs(stamps).max()))
    for places in range(10):
        if np.abs(stamps - stamps.round(places)).max() <= floor:
            return max(10.0**-places, floor)
    return floor


def _even_steps(times: Values, resolution: float) -> tuple[float, list[TimestampStep], int] | None:
    """For stamps without jitter, where a single lost sample shows. None for others."""
    intervals = np.diff(times)
    usual = float(np.quantile(intervals, 0.5, method="lower"))
    if usual <= 0:
        return None
    period = float(intervals[np.abs(intervals - usual) <= max(0.5 * usual, 1.01 * resolution)].mean())
    excess = intervals - period
    if np.count_nonzero(excess < -max(0.25 * period, 0.99 * resolution)) > 2 + len(times) // 2000:
        return None
    uncertainty = max(0.6 * period, 1.01 * resolution)
    odd = np.flatnonzero((excess > uncertainty) | (excess < -max(0.6 * period, 0.99 * resolution)))
    steps = _lasting([TimestampStep(int(at) + 1, float(excess[at]), uncertainty) for at in odd], period)
    regular = np.delete(intervals, odd)
    return float(regular.mean()) if len(regular) else period, steps, len(times) - 1


def _jittered_steps(times: Values) -> tuple[float, list[TimestampStep], int]:
    """For any stamps: compares the earliest stamp of each block of rows with that of the next."""
    lag = max(min(len(times) // 4, 512), 1)
    slopes = (times[lag:] - times[:-lag]) / lag
    usual = float(np.quantile(slopes, 0.5, method="lower"))
    period = (
        float(slopes[np.abs(slopes - usual) <= usual].mean()) if usual > 0 else float(times[-1]) / len(times)
    )
    if period <= 0:
        return math.nan, [], len(times) - 1
    intervals = np.diff(times, prepend=0)
    burst = len(times) / max(int(np.count_nonzero(intervals > period / 2)), 1)
    size = round(max(_BLOCK_ROWS, 2 * burst, min(1 / period, 8192)))
    blocks = len(times) // size
    if blocks < 4:
        return period, [], len(times) - 1
    for _ in range(3):
        lateness = times - period * np.arange(len(times))
        changes = np.diff(lateness[: blocks * size].reshape(blocks, size).min(axis=1))
        drift = float(np.quantile(changes, 0.5, method="lower"))
        noise = 1.5 * float(np.median(np.abs(changes - drift)))
        uncertainty = max(8 * noise, 4 * period, _LEAST_STEP_S)
        odd = np.abs(changes - drift) > uncertainty
        drift = float(changes[~odd].mean())
        period += drift / size
        if period <= 0:
            return math.nan, [], len(times) - 1
    sizes: dict[int, float] = {}
    for block in np.flatnonzero(odd):
        change = float(changes[block]) - drift
        near = intervals[block * size + 1 : (block + 2) * size]
        row = int(block * size + 1 + np.argmax(near * np.sign(change)))
        sizes[row] = sizes.get(row, 0) + change
    steps = [
        TimestampStep(row, change, uncertainty) for row, change in sizes.items() if abs(change) > uncertainty
    ]
    return period, _lasting(steps, period), (blocks - 1) * size


def _lasting(steps: list[TimestampStep], period: float) -> list[TimestampStep]:
    """The steps that are left when each is set against those that undo it."""
    kept: list[TimestampStep] = []
    latest_row = 0
    for step in steps:
        last = kept[-1] if kept else None
        soon = last and step.row - latest_row <= _RECOVERY_ROWS + min(abs(last.size) / period, _WINDOW_ROWS)
        latest_row = step.row
        if last and soon and last.size * step.size < 0 and _undoes(step, last):
            last.size += step.size
            last.uncertainty += _RECOVERY_ERROR * abs(step.size)
            if abs(last.size) <= last.uncertainty:
                kept.pop()
                latest_row = kept[-1].row if kept else 0
        else:
            kept.append(step)
    return kept


def _undoes(step: TimestampStep, last: TimestampStep) -> bool:
    """Whether ``step`` is the way back from ``last``, or a part of a burst that catches up with it."""
    alike = abs(step.size + last.size) <= 2 * last.uncertainty
    catching_up = last.size > 0 and -step.size <= last.size + last.uncertainty
    return alike or catching_up
