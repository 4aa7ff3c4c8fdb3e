"""What is usual for each of many series."""

from collections import deque

import numpy as np
from river.stats import RollingQuantile

from streamrec.detection.settings import BaselineSettings
from streamrec.reading import Floats, Mask

# The quartiles of a normal distribution lie this many standard deviations apart.
_QUARTILES_PER_SD = 1.349


class _Quantiles:
    """One rolling quantile for each of the ``wanted`` series."""

    def __init__(self, quantiles: Floats, size: int, wanted: Mask) -> None:
        self._rolling = [
            (series, RollingQuantile(float(quantiles[series]), size))
            for series in np.flatnonzero(wanted).tolist()
        ]
        self._latest: list[float | None] = [np.nan] * len(wanted)
        self.values = np.array(self._latest)

    def update(self, values: list[float]) -> None:
        latest = self._latest
        for series, rolling in self._rolling:
            value = values[series]
            # river's quantiles panic on NaN.
            if value == value:
                rolling.update(value)
                latest[series] = rolling.get()
        self.values = np.array(latest)


class Baseline:
    """Rolling quantiles of the values from ``window_s + lag_s`` to ``lag_s`` ago.

    The lag is the time an alarm has to take back the values that led up to it. A series that is still
    warming up learns without it.

    Args:
        quantiles: For each series, the quantile that is its baseline.
        spread: For each series, whether its spread is wanted too.
    """

    def __init__(self, settings: BaselineSettings, hop_s: float, quantiles: Floats, spread: Mask) -> None:
        self._settings, self._hop_s, self._with_spread = settings, hop_s, spread
        self._quantiles = quantiles
        self._warmup = self._steps(settings.warmup_s)
        self._lag = round(settings.lag_s / hop_s)
        self._recent: deque[Floats] = deque(maxlen=2 * self._warmup)
        self._pending: deque[Floats] = deque()
        self._forget()

    def _steps(self, seconds: float) -> int:
        return max(1, round(seconds / self._hop_s))

    def _forget(self) -> None:
        windows_s = [
            seconds for seconds in (self._settings.window_s, self._settings.slow_window_s) if seconds
        ]
        every = np.ones_like(self._with_spread)
        self._levels = [_Quantiles(self._quantiles, self._steps(seconds), every) for seconds in windows_s]
        self._quartiles = [
            _Quantiles(np.full(len(every), q), self._steps(windows_s[0]), self._with_spread)
            for q in (0.25, 0.75)
        ]
        self._learned = np.zeros(len(every), dtype=np.int64)
        self._warming = every

    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and the higher of the fast and slow baselines; NaN while a series is warming up."""
        fast, slow = np.where(self._warming, np.nan, self._levels[0].values), self._levels[-1].values
        return np.minimum(fast, slow), np.maximum(fast, slow)

    def spread(self) -> Floats:
        """A robust standard deviation."""
        quartile_range: Floats = self._quartiles[1].values - self._quartiles[0].values
        return quartile_range / _QUARTILES_PER_SD

    def update(self, values: Floats, *, in_seizure: bool) -> None:
        """Take one step's values, NaN where there is nothing to learn."""
        values = np.where(np.isfinite(values), values, np.nan)
        self._recent.append(values)
        if in_seizure:
            self._pending.clear()
            return
        if (warming := self._warming).any():
            self._learn(np.where(warming, values, np.nan))
            values = np.where(warming, np.nan, values)
        self._pending.append(values)
        if len(self._pending) > self._lag:
            self._learn(self._pending.popleft())

    def relearn(self) -> None:
        """Take the latest values as the new usual: the state has changed for good."""
        self._forget()
        self._pending.clear()
        for values in self._recent:
            self._learn(values)

    def _learn(self, values: Floats) -> None:
        listed = values.tolist()
        for quantiles in self._levels + self._quartiles:
            quantiles.update(listed)
        self._learned += ~np.isnan(values)
        self._warming = self._learned < self._warmup
