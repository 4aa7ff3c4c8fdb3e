"""How far each channel is past a rule's thresholds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from streamrec.detection.baseline import Baseline
from streamrec.detection.rule_settings import Condition, RuleSettings
from streamrec.reading import Floats, Reading
from streamrec.ring import RingBuffer

# Where a baseline has no spread, any change is a large one.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Outcome:
    """One condition at one step, by channel.

    ``score`` is 0 at the baseline and 1 at the threshold, and NaN where it cannot be known.
    ``threshold`` is in the measure's own unit.
    """

    condition: Condition
    value: Floats
    baseline: Floats | None
    threshold: Floats
    score: Floats


def judge(condition: Condition, value: Floats, baseline: Baseline | None, sensitivity: float) -> Outcome:
    """``sensitivity`` divides the distance from baseline to threshold; it leaves an absolute one alone."""
    limit = condition.threshold
    if baseline is None or condition.scale == "absolute":
        score = 1 + condition.direction * (value - limit) / (abs(limit) or 1.0)
        return Outcome(condition, value, None, np.full(len(value), limit), score)
    level = baseline.level(condition.direction)
    if condition.scale == "ratio":
        reach = np.log(limit) / sensitivity
        score = (np.log(np.maximum(value, _TINY)) - np.log(np.maximum(level, _TINY))) / reach
        return Outcome(condition, value, level, level * np.exp(reach), score)
    reach = (
        limit
        / sensitivity
        * (np.maximum(baseline.spread(), 1e-12 * abs(level) + 1e-100) if condition.scale == "z" else 1.0)
    )
    return Outcome(condition, value, level, level + reach, (value - level) / reach)


class Conditions:
    """The conditions of one rule, on running medians of its measures.

    Attributes:
        outcomes: Each condition at the last step.
        scores: By channel, the weakest of ``all`` and the strongest of ``any``.
    """

    def __init__(self, rule: RuleSettings, sensitivity: float, hop_s: float, channels: int) -> None:
        self._rule = rule
        self._sensitivity = sensitivity
        self._history = RingBuffer(max(1, round(rule.smooth_s / hop_s)), len(rule.conditions) * channels)
        self.outcomes: list[Outcome] = []
        self.scores: Floats = np.full(channels, np.nan)

    def update(self, reading: Reading, baselines: Mapping[str, Baseline]) -> float:
        """The score of the weakest of the channels that must agree; NaN where none can be judged."""
        rule = self._rule
        latest = np.concatenate([reading.values[condition.measure] for condition in rule.conditions])
        self.outcomes = [
            judge(condition, value, baselines.get(condition.measure), self._sensitivity)
            for condition, value in zip(rule.conditions, self._smoothed(latest), strict=True)
        ]
        scores = [outcome.score for outcome in self.outcomes]
        needed = scores[: len(rule.all)]
        if rule.any:
            needed.append(reduce(np.fmax, scores[len(rule.all) :]))
        self.scores = reduce(np.minimum, needed)
        judged = np.sort(self.scores[~np.isnan(self.scores)])
        if not len(judged):
            return np.nan
        agreeing = max(rule.channels, round(rule.channel_fraction * len(judged)))
        return float(judged[-min(agreeing, len(judged))])

    def _smoothed(self, latest: Floats) -> Floats:
        """The median of the known values, where the latest is known."""
        if self._history.capacity > 1:
            self._history.extend(latest[None])
            ordered = np.sort(self._history.last(), axis=0)
            known = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0), 1)
            columns = np.arange(len(latest))
            median = (ordered[(known - 1) // 2, columns] + ordered[known // 2, columns]) / 2
            latest = np.where(np.isnan(latest), np.nan, median)
        return latest.reshape(len(self._rule.conditions), -1)
