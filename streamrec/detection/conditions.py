"""How far each channel is past the rules' thresholds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamrec.detection.baseline import Baseline
from streamrec.detection.rule_settings import Condition, RuleSettings
from streamrec.detection.settings import Config
from streamrec.reading import Floats, Reading
from streamrec.ring import RingBuffer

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

        self._measures = list(dict.fromkeys(c.measure for c in self._rows if c.scale != "absolute"))
        with_spread = {condition.measure for condition in self._rows if condition.scale == "z"}
        spread = np.repeat([measure in with_spread for measure in self._measures], channels)
        self._baseline = Baseline(config.baseline, config.hop_s, spread.astype(np.bool_))
        self._shape = (len(self._measures), channels)
        self._relative = [row for row, c in enumerate(self._rows) if c.scale != "absolute"]
        self._measure_of = [self._measures.index(self._rows[row].measure) for row in self._relative]
        self._rising = np.array([self._rows[row].direction > 0 for row in self._relative])[:, None]
        self._ratio = np.array([c.scale == "ratio" for c in self._rows])[:, None]
        self._z = [row for row, c in enumerate(self._rows) if c.scale == "z"]
        self._measure_of_z = [self._measures.index(self._rows[row].measure) for row in self._z]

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
        low, high = (bound.reshape(self._shape)[self._measure_of] for bound in self._baseline.bounds())
        level = self._level
        level[self._relative] = np.where(self._rising, high, low)
        if self._z:
            spread = self._baseline.spread().reshape(self._shape)[self._measure_of_z]
            least = 1e-12 * np.abs(level[self._z]) + _TINY
            self._reach[self._z] = self._limits[self._z] * np.maximum(spread, least)
        logarithm = np.log(np.maximum(values, _TINY) / np.maximum(level, _TINY))
        self._values = values
        self._scores = np.where(self._ratio, logarithm, values - level) / self._reach

    def learn(self, reading: Reading, *, in_seizure: bool) -> None:
        """Give the baselines the sound channels of ``reading``."""
        values = np.array([reading.values[measure] for measure in self._measures]).reshape(self._shape)
        if any(reading.faults):
            values[:, [bool(fault) for fault in reading.faults]] = np.nan
        self._baseline.update(values.ravel(), in_seizure=in_seizure)

    def relearn(self) -> None:
        """Take the latest values as the new baselines."""
        self._baseline.relearn()

    def by_channel(self, name: str) -> Floats:
        """A rule's score on each channel: the weakest of ``all`` and of the strongest of ``any``."""
        scores, needed = self._scores[self._spans[name]], len(self._rules[name].all)
        weakest: Floats = np.minimum.reduce(scores[:needed], initial=np.inf)
        return weakest if needed == len(scores) else np.minimum(weakest, np.fmax.reduce(scores[needed:]))

    def score(self, name: str) -> float:
        """The score of the weakest of the channels that must agree; NaN where none can be judged."""
        judged = sorted(score for score in self.by_channel(name).tolist() if score == score)
        return judged[-_agreeing(self._rules[name], len(judged))] if judged else np.nan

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
