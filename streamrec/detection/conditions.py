"""How far each channel is past the rules' thresholds."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan

import numpy as np

from streamrec.detection.baseline import Baseline
from streamrec.detection.rule_settings import Condition, RuleSettings
from streamrec.detection.settings import Config
from streamrec.measures.ring import RingBuffer
from streamrec.reading import Floats, Reading

# Keeps a logarithm finite, and makes any change a large one where a baseline has no spread.
_TINY = 1e-100


@dataclass(frozen=True, eq=False)
class Outcome:
    """One condition at one step, by channel, in the measure's own unit but for ``score``."""

    condition: Condition
    value: Floats
    baseline: Floats | None
    threshold: Floats
    score: Floats


class Conditions:
    """Every condition of every rule, as the rows of one table with a column for each channel.

    A score is 0 at the baseline and 1 at the threshold, and NaN where it cannot be known. ``sensitivity``
    divides the distance between the two, and leaves an absolute threshold alone.
    """

    def __init__(self, config: Config, channels: int) -> None:
        self._rules = config.rules
        self._rows = [condition for rule in config.rules.values() for condition in rule.conditions]
        self._spans: dict[str, slice] = {}
        self._medians: list[tuple[slice, _RunningMedian]] = []
        first = 0
        for name, rule in config.rules.items():
            span = self._spans[name] = slice(first, first + len(rule.conditions))
            first = span.stop
            if (steps := round(rule.smooth_s / config.hop_s)) > 1:
                self._medians.append((span, _RunningMedian(steps, len(rule.conditions) * channels)))

        self._relative = [row for row, c in enumerate(self._rows) if c.scale != "absolute"]
        keys = [(c.measure, c.quantile) for c in self._rows]
        self._series = list(dict.fromkeys(keys[row] for row in self._relative))
        self._series_of = [self._series.index(keys[row]) for row in self._relative]
        self._z = [row for row, c in enumerate(self._rows) if c.scale == "z"]
        self._series_of_z = [self._series.index(keys[row]) for row in self._z]
        self._shape = (len(self._series), channels)
        quantiles, with_spread = np.empty(self._shape), np.zeros(self._shape, dtype=np.bool_)
        quantiles[:] = np.array([quantile for _, quantile in self._series])[:, None]
        with_spread[self._series_of_z] = True
        self._baseline = Baseline(config.baseline, config.hop_s, quantiles.ravel(), with_spread.ravel())
        self._rising = np.array([self._rows[row].direction > 0 for row in self._relative])[:, None]
        self._ratio = np.array([c.scale == "ratio" for c in self._rows])[:, None]

        self._limits = np.array([_reach(c, config.sensitivity) for c in self._rows])[:, None]
        self._factors = np.exp(np.clip(self._limits, -200, 200))
        self._reach = np.repeat(self._limits, channels, axis=1)
        # An absolute threshold gets a fixed stand-in for a baseline, so that it too has a score.
        self._level = np.array([c.threshold for c in self._rows])[:, None] - self._reach
        self._values = self._scores = np.full_like(self._level, np.nan)

    def update(self, reading: Reading) -> None:
        """Hold ``reading`` against the baselines as they stand."""
        values = np.array([reading.values[c.measure] for c in self._rows]).reshape(self._level.shape)
        for span, median in self._medians:
            values[span] = median.update(values[span])
        low, high = (bound.reshape(self._shape)[self._series_of] for bound in self._baseline.bounds())
        level = self._level
        level[self._relative] = np.where(self._rising, high, low)
        if self._z:
            spread = self._baseline.spread().reshape(self._shape)[self._series_of_z]
            least = 1e-12 * np.abs(level[self._z]) + _TINY
            self._reach[self._z] = self._limits[self._z] * np.maximum(spread, least)
        logarithm = np.log(np.maximum(values, _TINY) / np.maximum(level, _TINY))
        self._values = values
        self._scores = np.where(self._ratio, logarithm, values - level) / self._reach

    def learn(self, reading: Reading, *, in_seizure: bool) -> None:
        """Give the baselines the good channels of ``reading``."""
        values = np.array([reading.values[measure] for measure, _ in self._series]).reshape(self._shape)
        if any(reading.faults):
            values[:, [bool(fault) for fault in reading.faults]] = np.nan
        self._baseline.update(values.ravel(), in_seizure=in_seizure)

    def relearn(self) -> None:
        """Take the latest values as the new baselines."""
        self._baseline.relearn()

    def scores(self, name: str) -> tuple[float, Floats]:
        """A rule's score, and each channel's.

        A channel's is the weakest of ``all`` and of the strongest of ``any``. The rule's is that of the
        weakest of the channels that must agree, or NaN where none can be judged.
        """
        rule, scores = self._rules[name], self._scores[self._spans[name]]
        by_channel: Floats = np.minimum.reduce(scores[: len(rule.all)], initial=np.inf)
        if rule.any:
            by_channel = np.minimum(by_channel, np.fmax.reduce(scores[len(rule.all) :]))
        judged = sorted(score for score in by_channel.tolist() if not isnan(score))
        return judged[-_agreeing(rule, len(judged))] if judged else np.nan, by_channel

    def outcomes(self, name: str | None = None) -> Iterator[Outcome]:
        """The conditions of one rule, or of all, at the last step."""
        level = self._level.copy()
        thresholds = np.where(self._ratio, level * self._factors, level + self._reach)
        for row in range(len(self._rows))[self._spans[name] if name is not None else slice(None)]:
            condition = self._rows[row]
            baseline = None if condition.scale == "absolute" else level[row]
            yield Outcome(condition, self._values[row], baseline, thresholds[row], self._scores[row])


def _reach(condition: Condition, sensitivity: float) -> float:
    """The signed distance from baseline to threshold, on the condition's scale."""
    if condition.scale == "absolute":
        return condition.direction * (abs(condition.threshold) or 1.0)
    distance = np.log(condition.threshold) if condition.scale == "ratio" else condition.threshold
    return float(distance / sensitivity)


def _agreeing(rule: RuleSettings, judged: int) -> int:
    return min(judged, max(rule.channels, round(rule.channel_fraction * judged)))


class _RunningMedian:
    """The median of the known values among the last ``steps``, where the latest is known."""

    def __init__(self, steps: int, size: int) -> None:
        self._history = RingBuffer(steps, size)
        self._columns = np.arange(size)

    def update(self, latest: Floats) -> Floats:
        self._history.extend(latest.reshape(1, -1))
        ordered = np.sort(self._history.last(), axis=0)
        known = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0), 1)
        median = (ordered[(known - 1) // 2, self._columns] + ordered[known // 2, self._columns]) / 2
        return np.where(np.isnan(latest), np.nan, median.reshape(latest.shape))
