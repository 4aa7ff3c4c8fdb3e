"""The second half of the detector: readings in, ictal and pre-ictal alerts out."""

from dataclasses import dataclass, replace
from math import inf, isnan

import numpy as np

from streamrec.alert import Alert, Kind
from streamrec.detection.conditions import Conditions
from streamrec.detection.evidence import explain
from streamrec.detection.montage import Montage
from streamrec.detection.rule_settings import RuleSettings
from streamrec.detection.settings import Config
from streamrec.detection.triggers import Repeated, Sustained, trigger_for
from streamrec.reading import Floats, Reading
from streamrec.stream import StreamInfo

# An episode outlives the loss of its signal by this long, since a convulsion can shake electrodes loose.
_UNSEEN_S = 30.0
_KINDS: tuple[Kind, ...] = ("ictal", "preictal")


@dataclass
class _Rule:
    name: str
    settings: RuleSettings
    trigger: Sustained | Repeated
    # Set where an episode ran to max_s: the rule must let go before it can start another.
    spent: bool = False
    judged_at: float = -inf


@dataclass
class _Episodes:
    """The rules of one kind share one episode: it lasts while any of them holds."""

    rules: list[_Rule]
    open: Alert | None = None
    refractory_until: float = -inf


class Decider:
    """Keeps the baselines and applies the rules of one stream."""

    def __init__(self, info: StreamInfo, config: Config, run: str = "") -> None:
        self._stream, self._config, self._run = info.name, config, run
        self._conditions = Conditions(config, len(Montage(info.labels, config.conditioning).labels))
        self._rules = [
            _Rule(name, rule, trigger_for(rule, config.hop_s)) for name, rule in config.rules.items()
        ]
        self._kinds = {
            kind: _Episodes([r for r in self._rules if r.settings.kind == kind]) for kind in _KINDS
        }
        self._last_t: float | None = None

    @property
    def watching(self) -> bool:
        """Whether a rule could be judged at the last step. With no rules, whether there was a step."""
        rules = self._kinds["ictal"].rules or self._rules
        return any(rule.judged_at == self._last_t for rule in rules) if rules else self._last_t is not None

    @property
    def has_evidence(self) -> bool:
        """Whether a rule holds or is gathering evidence."""
        return any(rule.trigger.has_evidence for rule in self._rules)

    def is_open(self, kind: Kind) -> bool:
        """Whether an episode of ``kind`` is on."""
        return self._kinds[kind].open is not None

    def update(self, reading: Reading) -> list[Alert]:
        """The alerts that ``reading`` decides."""
        t = self._last_t = reading.t
        alerts = self._drop_unseen(t)
        with np.errstate(all="ignore"):
            self._conditions.update(reading)
        for rule in self._rules:
            score, by_channel = self._conditions.scores(rule.name)
            if not isnan(score):
                rule.judged_at = t
            rule.trigger.update(t, score, by_channel)
            rule.spent &= rule.trigger.on
        alerts += self._decide("ictal", reading)
        in_seizure = self.is_open("ictal")
        if in_seizure or t < self._kinds["ictal"].refractory_until:
            # A seizure and its aftermath are no warning of a seizure.
            alerts += self._close("preictal", t, "A seizure alert followed the warning.")
            for rule in self._kinds["preictal"].rules:
                rule.trigger.reset()
        alerts += self._decide("preictal", reading)
        self._conditions.learn(reading, in_seizure=in_seizure)
        return alerts

    def annotate(self, reading: Reading) -> Reading:
        """The reading that was last taken, with the baselines and thresholds it was held against."""
        baselines: dict[str, Floats] = {}
        thresholds: dict[str, Floats] = {}
        for outcome in self._conditions.outcomes():
            thresholds.setdefault(outcome.condition.measure, outcome.threshold)
            if outcome.baseline is not None:
                baselines.setdefault(outcome.condition.measure, outcome.baseline)
        return replace(reading, baselines=baselines, thresholds=thresholds)

    def finish(self, t: float, reason: str) -> list[Alert]:
        """Close the open episodes, whose true end is not known."""
        for rule in self._rules:
            rule.trigger.reset()
        return [alert for kind in self._kinds for alert in self._close(kind, t, reason, interrupted=True)]

    def _drop_unseen(self, t: float) -> list[Alert]:
        alerts = []
        for kind, episodes in self._kinds.items():
            unseen = [r for r in episodes.rules if t - r.judged_at > _UNSEEN_S + self._config.hop_s]
            for rule in unseen:
                rule.trigger.reset()
            if unseen and len(unseen) == len(episodes.rules):
                reason = "The signal could not be judged, so the end of this episode is not known."
                alerts += self._close(kind, t, reason, interrupted=True)
        return alerts

    def _decide(self, kind: Kind, reading: Reading) -> list[Alert]:
        episodes, t = self._kinds[kind], reading.t
        holding = [rule for rule in episodes.rules if rule.trigger.on and not rule.spent]
        if episodes.open is None:
            # A trigger can be on from hysteresis alone. An alert needs evidence of its own.
            evident = [rule for rule in holding if self._conditions.scores(rule.name)[0] >= 1]
            if not evident or t < episodes.refractory_until:
                return []
            episodes.open = self._start(evident[0], reading)
            return [episodes.open]
        if not holding:
            return self._close(kind, t, "The measures are back near their baselines.")
        longest_s = self._config.rules[episodes.open.rule or ""].max_s
        if t - episodes.open.t < longest_s:
            return []
        for rule in holding:
            rule.spent = True
        reason = f"Still on after {longest_s:g} s."
        if kind == "ictal":
            reason += (
                " The present state becomes the baseline. It may be a prolonged seizure: look at the trace."
            )
            self._conditions.relearn()
        return self._close(kind, t, reason, interrupted=True)

    def _start(self, rule: _Rule, reading: Reading) -> Alert:
        settings = rule.settings
        channels, evidence, message = explain(rule.name, settings, self._conditions, reading.channels)
        # A trailing window or median passes a threshold about half its length after the signal does.
        windows = [self._config.measures[c.measure.partition(".")[0]].window_s for c in settings.conditions]
        return Alert.start(
            run=self._run,
            stream=self._stream,
            kind=settings.kind,
            t=reading.t,
            onset=max(0.0, rule.trigger.onset - (max(windows) + settings.smooth_s) / 2),
            channels=channels,
            evidence=evidence,
            message=message,
            rule=rule.name,
            experimental=settings.kind == "preictal",
        )

    def _close(self, kind: Kind, t: float, message: str, *, interrupted: bool = False) -> list[Alert]:
        episodes = self._kinds[kind]
        start, episodes.open = episodes.open, None
        if start is None:
            return []
        episodes.refractory_until = t + self._config.rules[start.rule or ""].refractory_s
        return [start.end(t, message=message, interrupted=interrupted)]
