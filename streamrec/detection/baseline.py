"""Rolling quantiles of many series, whose past can be corrected."""

from collections import deque
from math import ceil

import numpy as np
from numpy.typing import NDArray

from streamrec.detection.settings import BaselineSettings
from streamrec.measures.jit import kernel
from streamrec.reading import Floats, Mask

Counts = NDArray[np.int64]
Singles = NDArray[np.float32]

_LARGEST = float(np.finfo(np.float32).max)
# A summary holds these quantiles of each window.
_SUMMARY = np.linspace(0, 1, 21)
_GOLDEN_RATIO = (1 + 5**0.5) / 2
# The quartiles of a normal distribution lie this many standard deviations apart.
_QUARTILES_PER_SD = 1.349


class Baseline:
    """What is usual for each of some measures on each channel: quantiles over a fast and a slow window.

    Values are learnt ``lag_s`` late, which is the time an alarm has to take back those that led up to it.
    A series that is warming up learns without the lag. Steps with nothing to learn do not age the past.

    river's rolling quantile has no way to rescale, cut or store its past, so the windows are kept here.

    Args:
        step_s: The time between updates.
        shape: Measures by channels.
        kept_s: How far back ``past`` must reach, where that is beyond the windows.
    """

    def __init__(
        self, settings: BaselineSettings, step_s: float, shape: tuple[int, int], kept_s: float = 0.0
    ) -> None:
        def steps(seconds: float) -> int:
            return max(1, round(seconds / step_s))

        self._shape = shape
        self._warmup, self._lag = steps(settings.warmup_s), round(settings.lag_s / step_s)
        self._windows = np.array([steps(s) for s in (settings.window_s, settings.slow_window_s) if s])
        self._offsets = np.cumsum(self._windows) - self._windows
        series, rows = shape[0] * shape[1], max(int(self._windows.max()), steps(kept_s)) + self._lag + 1
        # Row ``n`` lies at ``n % rows``. Those before a series' ``learnt`` are in its sorted windows.
        self._rows: Singles = np.empty((rows, series), np.float32)
        self._times = np.empty(rows)
        self._oldest = self._head = 0
        self._learnt: Counts = np.zeros(series, np.int64)
        self._sorted: Singles = np.empty((series, self._windows.sum()), np.float32)
        self._counts: Counts = np.zeros((len(self._windows), series), np.int64)
        self._warm: Mask = np.zeros(series, np.bool_)
        self._recent: deque[tuple[float, Floats]] = deque(maxlen=min(2 * self._warmup, rows))

    def update(self, t: float, values: Floats, learn: Mask) -> None:
        """Take one step's values, NaN where there are none. Only the channels in ``learn`` are learnt."""
        self._recent.append((t, values))
        row = self._head % len(self._rows)
        if _store(values, learn, self._rows[row]):
            self._times[row] = t
            self._head += 1
            self._oldest = max(self._oldest, self._head - len(self._rows))
            sorted_windows = self._windows, self._learnt, self._sorted, self._counts, self._warm
            _learn(self._rows, self._head, self._lag, self._warmup, *sorted_windows)

    def quantiles(self, measures: Counts, levels: Floats, *, early: Mask | bool = False) -> Floats:
        """Windows by ``measures`` by channels, at ``levels``. NaN in the warm-up, unless ``early``."""
        out = np.empty((len(self._windows), len(measures), self._shape[1]))
        _quantiles(self._sorted, self._counts, self._offsets, self._warm | early, measures, levels, out)
        return out

    def medians(self, measures: Counts | None = None) -> Floats:
        """Those of the fast window, ``measures`` or all by channels."""
        rows = np.arange(self._shape[0]) if measures is None else measures
        medians: Floats = self.quantiles(rows, np.full(len(rows), 0.5))[0]
        return medians

    def spread(self, measures: Counts) -> Floats:
        """A robust standard deviation in the fast window, ``measures`` by channels."""
        low, high = (self.quantiles(measures, np.full(len(measures), q))[0] for q in (0.25, 0.75))
        spread: Floats = (high - low) / _QUARTILES_PER_SD
        return spread

    def past(self) -> tuple[Floats, Floats]:
        """The times of the steps that are kept, oldest first, and their values."""
        rows = np.arange(self._oldest, self._head) % len(self._rows)
        return self._times[rows], self._rows[rows].reshape(len(rows), *self._shape).astype(np.float64)

    def take_back(self) -> None:
        """Drop the values that still wait out the lag."""
        if self._learnt.size and self._learnt.min() < self._head:
            self._head = int(self._learnt.max())
            rows = np.arange(self._learnt.min(), self._head)
            waiting = rows[:, None] >= self._learnt
            rows %= len(self._rows)
            self._rows[rows] = np.where(waiting, np.nan, self._rows[rows])

    def scale(self, factors: Floats, before_t: float) -> None:
        """Multiply the values up to ``before_t`` by ``factors``, measures by channels."""
        times, values = self.past()
        self._replace(times, np.where(times[:, None, None] < before_t, values * factors, values), False)

    def forget(self, before_t: Floats) -> None:
        """Drop each channel's values up to its ``before_t``. Where it had any, the rest are learnt now."""
        times, values = self.past()
        dropped = times[:, None, None] < before_t
        self._replace(times, np.where(dropped, np.nan, values), np.asarray(dropped.any(axis=0)))

    def relearn(self, channels: Mask, since_t: float) -> None:
        """Make the latest values of ``channels``, learnt or not, all that is known of them."""
        times, values = self.past()
        rows = dict(zip(times.tolist(), np.where(channels, np.nan, values), strict=True))
        for t, latest in self._recent:
            if t >= since_t:
                rows[t] = np.where(channels, latest, rows.get(t, np.nan))
        order = sorted(t for t, row in rows.items() if not np.isnan(row).all())
        self._replace(np.array(order), np.array([rows[t] for t in order]), channels)

    def summary(self, *, half_warm: bool = False) -> Floats:
        """Some quantiles of each window: quantiles by windows by measures by channels.

        With ``half_warm``, half a warm-up is enough for a series.
        """
        early = half_warm & (2 * self._counts[0] >= self._warmup)
        measures = np.arange(self._shape[0])
        return np.array([self.quantiles(measures, np.full(len(measures), q), early=early) for q in _SUMMARY])

    def steps_known(self) -> int:
        """How many values the longest window holds, for the series with the most."""
        return int(self._counts.max(initial=0))

    def restore(self, summary: Floats, steps: int) -> None:
        """Replace the past by ``steps`` values that have the quantiles of ``summary``."""
        # With a whole number of values from each quantile to the next, the next summary is the same.
        parts = len(_SUMMARY) - 1
        steps = min(ceil((max(steps, self._warmup) - 1) / parts) * parts + 1, self._windows.max())
        latest = min(steps, self._windows[0])
        fast, slow = _with_quantiles(summary[:, 0], latest), _with_quantiles(summary[:, -1], steps)
        # The slow window holds the fast one's values too, so they take the places of the nearest of its own.
        older = np.empty((steps - latest, *self._shape))
        order = np.arange(latest)
        for m, c in np.ndindex(self._shape):
            others_below = np.maximum.accumulate(np.searchsorted(slow[:, m, c], fast[:, m, c]) - order)
            older[:, m, c] = np.delete(slow[:, m, c], others_below.clip(0, len(older)) + order)
        self._replace(np.arange(-steps, 0.0), np.concatenate([_mixed(older), _mixed(fast)]), True)

    def restore_median(self, median: Floats, steps: int) -> None:
        """Replace the past by ``steps`` times the same values."""
        self.restore(np.broadcast_to(median, (len(_SUMMARY), len(self._windows), *self._shape)), steps)

    def _replace(self, times: Floats, values: Floats, at_once: Mask | bool) -> None:
        """Make ``values`` the past. The channels in ``at_once`` learn them to the last, without the lag."""
        times = times[-len(self._rows) :]
        count, at_once = len(times), np.broadcast_to(at_once, self._shape).ravel()
        self._rows[:count] = (
            values[len(values) - count :].reshape(count, len(at_once)).clip(-_LARGEST, _LARGEST)
        )
        self._times[:count] = times
        self._learnt = np.where(at_once, count, np.maximum(count - (self._head - self._learnt), 0))
        self._oldest, self._head = 0, count
        age = self._learnt - np.arange(count)[:, None]
        for window, (size, offset) in enumerate(zip(self._windows, self._offsets, strict=True)):
            inside = np.sort(np.where((age > 0) & (age <= size), self._rows[:count], np.nan).T)[:, :size]
            self._sorted[:, offset : offset + inside.shape[1]] = inside
            self._counts[window] = np.count_nonzero(~np.isnan(inside), axis=1)
        self._warm = (self._counts[0] >= self._warmup) | (self._warm & ~at_once & (self._counts[0] > 0))


def _with_quantiles(summary: Floats, count: int) -> Floats:
    """``count`` rising values, from the least of ``summary`` to its greatest."""
    position = np.linspace(0, len(summary) - 1, count)
    below = np.minimum(position.astype(np.int64), len(summary) - 2)
    share = (position - below)[:, None, None]
    values: Floats = summary[below] * (1 - share) + summary[below + 1] * share
    return values


def _mixed(rising: Floats) -> Floats:
    """The values in an order in which every stretch has about the same quantiles."""
    return rising[np.argsort(np.argsort(np.arange(len(rising)) * _GOLDEN_RATIO % 1))]


@kernel
def _store(values: Floats, learn: Mask, row: Singles) -> bool:
    """Write what is to be learnt into ``row``, and NaN for the rest. Returns False if there is nothing."""
    measures, channels = values.shape
    found = False
    for m in range(measures):
        for c in range(channels):
            found |= learn[c] and abs(values[m, c]) < _LARGEST
    for m in range(measures if found else 0):
        for c in range(channels):
            row[m * channels + c] = values[m, c] if learn[c] and abs(values[m, c]) < _LARGEST else np.nan
    return found


@kernel
def _learn(
    rows: Singles,
    head: int,
    lag: int,
    warmup: int,
    windows: Counts,
    learnt: Counts,
    ordered: Singles,
    counts: Counts,
    warm: Mask,
) -> None:
    """Move each series' sorted windows on to the row that is due."""
    for s in range(len(learnt)):
        due = head - lag if warm[s] or np.isnan(rows[(head - 1) % len(rows), s]) else head
        for row in range(learnt[s], due):
            offset = 0
            for w in range(len(windows)):
                leaving = rows[(row - windows[w]) % len(rows), s] if row >= windows[w] else np.nan
                window = ordered[s, offset : offset + windows[w]]
                counts[w, s] = _exchange(window, counts[w, s], leaving, rows[row % len(rows), s])
                offset += windows[w]
        learnt[s] = max(learnt[s], due)
        warm[s] = counts[0, s] >= warmup or (warm[s] and 2 * counts[0, s] >= warmup)


@kernel
def _exchange(window: Singles, count: int, leaving: float, entering: float) -> int:
    """Take one value out of a sorted window and put another in; either may be NaN. Returns the new count."""
    at = count
    if not np.isnan(leaving):
        at, high = 0, count - 1
        while at < high:
            middle = (at + high) // 2
            at, high = (middle + 1, high) if window[middle] < leaving else (at, middle)
        count -= 1
    # The hole at ``at`` moves to where the new value belongs, or past the end.
    while at < count and not window[at + 1] >= entering:
        window[at] = window[at + 1]
        at += 1
    if np.isnan(entering):
        return count
    while at and window[at - 1] > entering:
        window[at] = window[at - 1]
        at -= 1
    window[at] = entering
    return count + 1


@kernel
def _quantiles(
    ordered: Singles,
    counts: Counts,
    offsets: Counts,
    warm: Mask,
    measures: Counts,
    levels: Floats,
    out: Floats,
) -> None:
    """Interpolated linearly, as NumPy does by default."""
    windows, _, channels = out.shape
    for w in range(windows):
        for m in range(len(measures)):
            for c in range(channels):
                s = measures[m] * channels + c
                if warm[s] and counts[w, s]:
                    position = levels[m] * (counts[w, s] - 1)
                    below = int(position)
                    low = np.float64(ordered[s, offsets[w] + below])
                    high = np.float64(ordered[s, offsets[w] + min(below + 1, counts[w, s] - 1)])
                    out[w, m, c] = low + (high - low) * (position - below)
                else:
                    out[w, m, c] = np.nan
