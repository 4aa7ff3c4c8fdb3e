"""What is usual for one measure on each channel."""

from collections import deque

import numpy as np
from river.stats import RollingQuantile

from streamrec.detection.settings import BaselineSettings
from streamrec.reading import Floats, Mask

# The quartiles of a normal distribution lie this many standard deviations apart.
_QUARTILES_PER_SD = 1.349


class _Quantiles:
    """One rolling quantile for each channel."""

    def __init__(self, quantile: float, size: int, channels: int) -> None:
        self._rolling = [RollingQuantile(quantile, size) for _ in range(channels)]
        self.values = np.full(channels, np.nan)

    def update(self, known: list[tuple[int, float]]) -> None:
        values = self.values.tolist()
        for channel, value in known:
            rolling = self._rolling[channel]
            rolling.update(value)
            values[channel] = rolling.get()
        self.values = np.array(values)


class Baseline:
    """Rolling medians of the values from ``window_s + lag_s`` to ``lag_s`` ago.

    The lag is the time an alarm has to take back the values that led up to it. A channel that is still
    warming up learns without it.

    Attributes:
        ready: The channels that have seen ``warmup_s`` of sound signal.
    """

    def __init__(self, settings: BaselineSettings, hop_s: float, channels: int, *, spread: bool) -> None:
        self._settings, self._hop_s, self._channels, self._wants_spread = settings, hop_s, channels, spread
        self._warmup = self._steps(settings.warmup_s)
        self._lag = round(settings.lag_s / hop_s)
        self._recent: deque[Floats] = deque(maxlen=2 * self._warmup)
        self._pending: deque[Floats] = deque()
        self._forget()

    def _steps(self, seconds: float) -> int:
        return max(1, round(seconds / self._hop_s))

    def _forget(self) -> None:
        size, slow = self._steps(self._settings.window_s), self._settings.slow_window_s
        self._medians = [_Quantiles(0.5, size, self._channels)]
        if slow:
            self._medians.append(_Quantiles(0.5, self._steps(slow), self._channels))
        self._quartiles = [_Quantiles(q, size, self._channels) for q in (0.25, 0.75) if self._wants_spread]
        self._learned = np.zeros(self._channels, dtype=np.int64)
        self.ready: Mask = np.zeros(self._channels, dtype=np.bool_)

    def level(self, direction: int) -> Floats:
        """The baseline for a rise (1) or a fall (-1): of two medians, the one that is harder to pass."""
        stricter = np.maximum if direction > 0 else np.minimum
        return np.where(self.ready, stricter(self._medians[0].values, self._medians[-1].values), np.nan)

    def spread(self) -> Floats:
        """A robust standard deviation."""
        return (self._quartiles[1].values - self._quartiles[0].values) / _QUARTILES_PER_SD

    def update(self, values: Floats, *, in_seizure: bool) -> None:
        """Take one step's values, NaN where there is nothing to learn."""
        self._recent.append(values)
        if in_seizure:
            self._pending.clear()
            return
        if not self.ready.all():
            warming = ~self.ready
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
        # river's quantiles panic on NaN.
        finite = np.isfinite(values)
        known = list(zip(np.flatnonzero(finite).tolist(), values[finite].tolist(), strict=True))
        for quantiles in self._medians + self._quartiles:
            quantiles.update(known)
        self._learned += finite
        self.ready = self._learned >= self._warmup
