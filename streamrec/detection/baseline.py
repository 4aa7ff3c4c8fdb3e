"""Rolling quantiles of many series, whose past can be corrected."""

from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamrec.detection.quantile_band import BAND, ROOM, fill_band, follow_band
from streamrec.detection.settings import BaselineSettings
from streamrec.measures.jit import any_int, inner_kernel, kernel
from streamrec.measures.medians import Singles
from streamrec.reading import Floats, Mask

Counts = NDArray[np.int64]

# As ``fewest``: no number of values will do, and the warm-up must be over.
WARM = 2**62

_LARGEST = float(np.finfo(np.float32).max)
# A summary holds these quantiles of each window.
_SUMMARY = np.linspace(0, 1, 21)
_GOLDEN_RATIO = (1 + 5**0.5) / 2
# The quartiles of a normal distribution lie this many standard deviations apart.
_QUARTILES_PER_SD = 1.349


_STATUS = np.dtype(
    [(name, "i8") for name in ("head", "oldest", "updates", "lag", "warmup", "fast", "slow", "tracked")]
)
_QUANTILE = np.dtype([("measure", "i8"), ("window", "i8"), ("level", "f8")])


class Rolling(NamedTuple):
    """A baseline's arrays, for kernels. A series is one measure on one channel.

    Attributes:
        status: One record. ``fast`` and ``slow`` are the windows' lengths; ``slow`` may be 0.
        rows: Steps by series, with their ``times``. Row ``n`` lies at ``n % len(rows)``.
        progress: By series: the rows that are learnt, how many values the fast and the slow window hold,
            and whether the warm-up is over.
        quantiles: Those that have been asked for; the status says how many are ``tracked``.
        bands: For each of those and each channel, with their values in ``ordered``. See ``quantile_band``.
        recent: The latest steps, learnt or not, with their ``recent_times``.
    """

    status: NDArray[Any]
    rows: Singles
    times: Floats
    progress: Counts
    quantiles: NDArray[Any]
    bands: NDArray[Any]
    ordered: Singles
    recent: Singles
    recent_times: Floats


_LEARNT, _FAST, _SLOW, _WARM = range(4)


class Baseline:
    """What is usual for each of some measures on each channel: quantiles over a fast and a slow window.

    Values are learnt ``lag_s`` late, which is the time an alarm has to take back those that led up to it.
    A series that is warming up learns without the lag. Steps with nothing to learn do not age the past.

    river's rolling quantile has no way to rescale, cut or store its past, so the windows are kept here.

    Args:
        step_s: The time between updates.
        shape: Measures by channels.
        kept_s: How far back ``past`` must reach, where that is beyond the windows.
        quantiles: How many will be asked for at every step, over all measures and windows. More are slow.
    """

    def __init__(
        self,
        settings: BaselineSettings,
        step_s: float,
        shape: tuple[int, int],
        kept_s: float = 0.0,
        quantiles: int = 1,
    ) -> None:
        def steps(seconds: float) -> int:
            return max(1, round(seconds / step_s))

        self._shape = shape
        self._warmup, lag = steps(settings.warmup_s), round(settings.lag_s / step_s)
        self._windows = [steps(s) for s in (settings.window_s, settings.slow_window_s) if s]
        series, rows = shape[0] * shape[1], max(*self._windows, steps(kept_s)) + lag + 1
        recent = min(2 * self._warmup, rows)
        self.arrays = Rolling(
            np.array([(0, 0, 0, lag, self._warmup, self._windows[0], sum(self._windows[1:]), 0)], _STATUS),
            np.empty((rows, series), np.float32),
            np.empty(rows),
            np.zeros((4, series), np.int64),
            np.zeros(quantiles, _QUANTILE),
            np.zeros((quantiles, shape[1]), BAND),
            np.empty((quantiles, shape[1], ROOM), np.float32),
            np.empty((recent, series), np.float32),
            np.empty(recent),
        )

    @property
    def _status(self) -> Any:
        # A view that was kept would part from its array in a copy or a pickle.
        return self.arrays.status[0]

    def update(self, t: float, values: Floats, learnt: Mask) -> None:
        """Take one step's values, NaN where there are none. Only the channels in ``learnt`` are learnt."""
        learn(self.arrays, float(t), values, learnt)

    def medians(self) -> Floats:
        """Those of the fast window, measures by channels. NaN in the warm-up."""
        out = np.empty(self._shape)
        quantiles_of(self.arrays, 0, np.arange(len(out)), 0.5, WARM, out)
        return out

    def spread(self) -> Floats:
        """A robust standard deviation in the fast window, measures by channels."""
        out = np.empty(self._shape)
        spreads_of(self.arrays, np.arange(len(out)), out)
        return out

    def past(self) -> tuple[Floats, Floats]:
        """The times of the steps that are kept, oldest first, and their values."""
        rows = np.arange(self._status["oldest"], self._status["head"]) % len(self.arrays.rows)
        return self.arrays.times[rows], self.arrays.rows[rows].reshape(len(rows), *self._shape).astype(
            np.float64
        )

    def take_back(self) -> None:
        """Drop the values that still wait out the lag."""
        take_back(self.arrays)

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
        recent_times = self.arrays.recent_times[: self._status["updates"]].tolist()
        for t, latest in zip(recent_times, self.arrays.recent, strict=False):
            if t >= since_t:
                rows[t] = np.where(channels, latest.reshape(self._shape), rows.get(t, np.nan))
        order = sorted(t for t, row in rows.items() if not np.isnan(row).all())
        self._replace(np.array(order), np.array([rows[t] for t in order]), channels)

    def summary(self, *, half_warm: bool = False) -> Floats:
        """Some quantiles of each window: quantiles by windows by measures by channels.

        With ``half_warm``, half a warm-up is enough for a series.
        """
        progress, fewest = self.arrays.progress, ceil(self._warmup / 2) if half_warm else WARM
        known = (progress[_WARM] > 0) | (progress[_FAST] >= fewest)
        out = np.full((len(_SUMMARY), len(self._windows), len(known)), np.nan)
        for window, size in enumerate(self._windows):
            series = np.flatnonzero(known & (progress[_FAST + window] > 0))
            ordered, last = self._latest_learnt(size), progress[_FAST + window, series] - 1
            ordered.sort()
            position = _SUMMARY[:, None] * last
            below = position.astype(np.int64)
            low, high = (
                ordered[series, at].astype(np.float64) for at in (below, np.minimum(below + 1, last))
            )
            out[:, window, series] = low + (high - low) * (position - below)
        return out.reshape(*out.shape[:2], *self._shape)

    def steps_known(self) -> int:
        """How many values the longest window holds, for the series with the most."""
        return int(self.arrays.progress[[_FAST, _SLOW]].max(initial=0))

    def restore(self, summary: Floats, steps: int) -> None:
        """Replace the past by ``steps`` values that have the quantiles of ``summary``."""
        # With a whole number of values from each quantile to the next, the next summary is the same.
        parts = len(_SUMMARY) - 1
        steps = min(ceil((max(steps, self._warmup) - 1) / parts) * parts + 1, max(self._windows))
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

    def _latest_learnt(self, size: int) -> Singles:
        """Each series' window of ``size`` steps as a row, with NaN where it has no value."""
        rows, learnt = self.arrays.rows, self.arrays.progress[_LEARNT]
        windows = np.full((len(learnt), min(size, learnt.max(initial=0))), np.nan, np.float32)
        for stop in set(learnt.tolist()):
            steps, series = np.arange(max(0, stop - size), stop), learnt == stop
            windows[series, : len(steps)] = rows[steps % len(rows)].T[series]
        return windows

    def _replace(self, times: Floats, values: Floats, at_once: Mask | bool) -> None:
        """Make ``values`` the past. The channels in ``at_once`` learn them to the last, without the lag."""
        _, rows, kept_times, progress, *_ = self.arrays
        times = times[-len(rows) :]
        count, at_once = len(times), np.broadcast_to(at_once, self._shape).ravel()
        rows[:count] = values[len(values) - count :].reshape(count, len(at_once)).clip(-_LARGEST, _LARGEST)
        kept_times[:count] = times
        waiting = self._status["head"] - progress[_LEARNT]
        progress[_LEARNT] = np.where(at_once, count, np.maximum(count - waiting, 0))
        self._status["oldest"], self._status["head"] = 0, count
        self.arrays.bands["size"] = 0
        for window, size in enumerate(self._windows):
            progress[_FAST + window] = np.count_nonzero(~np.isnan(self._latest_learnt(size)), axis=1)
        stays_warm = (progress[_WARM] > 0) & ~at_once & (progress[_FAST] > 0)
        progress[_WARM] = (progress[_FAST] >= self._warmup) | stays_warm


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
def learn(own: Rolling, t: float, values: Floats, learnt: Mask) -> None:
    """See ``Baseline.update``."""
    status, rows, progress, recent = own.status[0], own.rows, own.progress, own.recent
    channels, latest, found = len(learnt), status.updates % len(recent), False
    own.recent_times[latest] = t
    status.updates += 1
    for m in range(len(values)):
        for c in range(channels):
            recent[latest, m * channels + c] = values[m, c]
            found |= learnt[c] and abs(values[m, c]) < _LARGEST
    if not found:
        return
    newest = status.head % len(rows)
    own.times[newest] = t
    status.head += 1
    status.oldest = max(status.oldest, status.head - len(rows))
    tracked = np.empty(status.tracked, np.int64)
    for m in range(len(values)):
        quantiles = 0
        for q in range(status.tracked):
            tracked[quantiles] = q
            quantiles += own.quantiles[q].measure == m
        for c in range(channels):
            s, known = m * channels + c, learnt[c] and abs(values[m, c]) < _LARGEST
            rows[newest, s] = values[m, c] if known else np.nan
            due = status.head - status.lag if progress[_WARM, s] or not known else status.head
            for row in range(progress[_LEARNT, s], due):
                at = newest - (status.head - 1 - row)
                for window in range(2 if status.slow else 1):
                    size = status.slow if window else status.fast
                    # An index under 0 counts from the end, as it should in a ring.
                    leaving = rows[at - size, s] if row >= size else np.float32(np.nan)
                    progress[_FAST + window, s] += int(np.isnan(leaving)) - int(np.isnan(rows[at, s]))
                    for i in range(quantiles):
                        q = tracked[i]
                        if own.quantiles[q].window == window:
                            follow_band(own.bands[q, c], own.ordered, q * channels + c, leaving, rows[at, s])
            progress[_LEARNT, s], count = max(progress[_LEARNT, s], due), progress[_FAST, s]
            progress[_WARM, s] = count >= status.warmup or (progress[_WARM, s] and 2 * count >= status.warmup)


@kernel
def take_back(own: Rolling) -> None:
    """See ``Baseline.take_back``."""
    learnt, head = own.progress[_LEARNT], 0
    for s in range(len(learnt)):
        head = max(head, learnt[s])
    for s in range(len(learnt)):
        for row in range(learnt[s], head):
            own.rows[row % len(own.rows), s] = np.nan
    own.status[0].head = head


@kernel
def quantiles_of(own: Rolling, window: int, measures: Counts, level: float, fewest: int, out: Floats) -> None:
    """Fill ``out``, ``measures`` by channels, from the fast (0) or the slow (1) window, if there is one.

    They are interpolated linearly, as NumPy does by default. In the warm-up they are NaN, until a series has
    ``fewest`` values.
    """
    status, progress, ordered, channels = own.status[0], own.progress, own.ordered, out.shape[1]
    window = window if status.slow else 0
    for m in range(len(measures)):
        q = _track(own, measures[m], window, level)
        for c in range(channels):
            s, band = measures[m] * channels + c, own.bands[q, c]
            count, out[m, c] = progress[_FAST + window, s], np.nan
            if count and (progress[_WARM, s] or progress[_FAST, s] >= fewest):
                position = level * (count - 1)
                below = int(position)
                above = min(below + 1, count - 1)
                if below < band.below or above >= band.below + band.size:
                    size = status.slow if window else status.fast
                    fill_band(band, ordered[q, c], own.rows, s, progress[_LEARNT, s], size, below)
                low = np.float64(ordered[q, c, below - band.below])
                high = np.float64(ordered[q, c, above - band.below])
                out[m, c] = low + (high - low) * (position - below)


@inner_kernel
def _track(own: Rolling, measure: int, window: int, level: float) -> int:
    """The place of a quantile among those that are tracked. Where there is no room, it takes the last."""
    status, quantiles = own.status[0], own.quantiles
    for q in range(status.tracked):
        if quantiles[q].measure == measure and quantiles[q].window == window and quantiles[q].level == level:
            return q
    status.tracked = min(status.tracked + 1, len(quantiles))
    last: int = status.tracked - 1
    quantiles[last].measure, quantiles[last].window, quantiles[last].level = measure, window, level
    for c in range(own.bands.shape[1]):
        own.bands[last, c].size = 0
    return last


@kernel
def spreads_of(own: Rolling, measures: Counts, out: Floats) -> None:
    """Fill ``out`` with robust standard deviations in the fast window."""
    low, fast, warm = np.empty(out.shape), any_int(0), any_int(WARM)
    quantiles_of(own, fast, measures, 0.25, warm, low)
    quantiles_of(own, fast, measures, 0.75, warm, out)
    for m in range(len(measures)):
        for c in range(out.shape[1]):
            out[m, c] = (out[m, c] - low[m, c]) / _QUARTILES_PER_SD
