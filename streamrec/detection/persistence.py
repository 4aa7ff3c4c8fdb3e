"""From a rule's score over time to on and off: persistence, hysteresis and repeated rises."""

from collections import deque
from math import isnan

import numpy as np

from streamrec.detection.rule_settings import RuleSettings
from streamrec.reading import Floats

_ROUNDING_S = 1e-9


class Sustained:
    """On once the score has been at or above 1 for ``persist_s``; off after ``release_s`` under ``release``.

    Evidence adds up on each channel by itself, in the steps in which enough channels agree, so that more
    channels do not mean more chance alarms. A step counts its score, at most ``speedup``, so that a strong
    change alarms sooner. Any other step takes one step's worth away, so that a short dip does not undo all.

    Attributes:
        on: Whether the rule holds.
        onset: When the evidence began to add up.
    """

    def __init__(self, rule: RuleSettings, hop_s: float, release_s: float) -> None:
        self._rule, self._hop_s, self._release_s = rule, hop_s, release_s
        self.reset()

    def reset(self) -> None:
        """Forget all evidence."""
        self.on = False
        self.onset = 0.0
        self._evidence_s: Floats | None = None
        self._quiet_s = 0.0

    @property
    def has_evidence(self) -> bool:
        """Whether it is on or has any evidence."""
        return self._evidence_s is not None

    def update(self, t: float, score: float, by_channel: Floats) -> None:
        """Take the rule's score at ``t``, and each channel's. NaN starts nothing and ends nothing."""
        if self.on:
            if not isnan(score):
                self._quiet_s = self._quiet_s + self._hop_s if score < self._rule.release else 0.0
            if self._quiet_s and self._quiet_s >= self._release_s - _ROUNDING_S:
                self.reset()
        elif score >= 1:
            if self._evidence_s is None:
                self._evidence_s, self.onset = np.zeros(len(by_channel)), t - self._hop_s
            steps = np.where(by_channel >= 1, np.minimum(by_channel, min(score, self._rule.speedup)), -1.0)
            self._evidence_s = np.maximum(self._evidence_s + self._hop_s * steps, 0.0)
            self.on = bool(self._evidence_s.max() >= self._rule.persist_s - _ROUNDING_S)
        elif self._evidence_s is not None:
            left = np.maximum(self._evidence_s - self._hop_s, 0.0)
            self._evidence_s = left if left.max() > _ROUNDING_S else None


class Repeated:
    """On at the start of the ``repeats``-th short rise within ``within_s``; off ``release_s`` after the last.

    A rise is what :class:`Sustained` would call an episode. One that outlasts ``rise_max_s`` is a change
    of state, and is struck from the count.
    """

    def __init__(self, rule: RuleSettings, hop_s: float) -> None:
        self._rule = rule
        self._rise = Sustained(rule, hop_s, release_s=0.0)
        self._starts: deque[float] = deque(maxlen=rule.repeats)
        self.reset()

    def reset(self) -> None:
        """Forget all rises."""
        self.on = False
        self.onset = 0.0
        self._rise.reset()
        self._starts.clear()
        self._latest = 0.0

    @property
    def has_evidence(self) -> bool:
        """Whether it is on or a rise is under way."""
        return self.on or self._rise.has_evidence

    def update(self, t: float, score: float, by_channel: Floats) -> None:
        """Take the rule's score at ``t``, and each channel's."""
        rule, rise = self._rule, self._rise
        was_rising = rise.on
        rise.update(t, score, by_channel)
        if rise.on and not was_rising:
            self._starts.append(rise.onset)
            self._latest = t
            if not self.on and len(self._starts) == rule.repeats and t - self._starts[0] <= rule.within_s:
                self.on, self.onset = True, self._starts[0]
        elif rise.on and t - rise.onset > rule.rise_max_s and self._starts and self._starts[-1] == rise.onset:
            self._starts.pop()
        if self.on and t - self._latest > rule.release_s:
            self.on = False
            self._starts.clear()


def persistence_for(rule: RuleSettings, hop_s: float) -> Sustained | Repeated:
    """What turns the score of ``rule`` into on and off."""
    return Repeated(rule, hop_s) if rule.repeats > 1 else Sustained(rule, hop_s, rule.release_s)
