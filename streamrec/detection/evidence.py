"""Saying why a rule holds, in numbers and in words."""

from collections.abc import Sequence

import numpy as np

from streamrec.alert import Evidence
from streamrec.detection.conditions import Conditions, Outcome
from streamrec.detection.rule_settings import RuleSettings

_CHANNELS_IN_DETAIL = 3


def explain(
    name: str, rule: RuleSettings, conditions: Conditions, labels: Sequence[str]
) -> tuple[tuple[str, ...], tuple[Evidence, ...], str]:
    """The channels on which the rule holds, strongest first; the strongest ones' numbers; and a sentence."""
    scores, outcomes = conditions.by_channel(name), list(conditions.outcomes(name))
    holding = [channel for channel in np.argsort(-scores, kind="stable").tolist() if scores[channel] >= 1]
    evidence = tuple(
        Evidence(
            outcome.condition.measure,
            outcome.value[channel],
            outcome.threshold[channel],
            None if outcome.baseline is None else outcome.baseline[channel],
            labels[channel],
        )
        for channel in holding[:_CHANNELS_IN_DETAIL]
        for outcome in outcomes
        if outcome.score[channel] >= 1
    )
    channels = tuple(labels[channel] for channel in holding)
    strongest = holding[0]
    reasons = ", ".join(_phrase(o, strongest) for o in outcomes if o.score[strongest] >= 1)
    what = "Possible seizure" if rule.kind == "ictal" else "Experimental pre-ictal warning"
    if rule.repeats > 1:
        what += f": {rule.repeats} short rises within {rule.within_s:g} s, the latest"
    return channels, evidence, f"{what} on {list_channels(channels)}. On {labels[strongest]}, {reasons}."


def list_channels(labels: Sequence[str]) -> str:
    """The first few labels, and how many more there are.

    >>> list_channels(["F7", "T3", "T5", "O1", "P3"])
    'F7, T3, T5 and 2 more'
    """
    more = len(labels) - _CHANNELS_IN_DETAIL
    return ", ".join(labels[:_CHANNELS_IN_DETAIL]) + (f" and {more} more" if more > 0 else "")


def _phrase(outcome: Outcome, channel: int) -> str:
    name, value, threshold = outcome.condition.measure, outcome.value[channel], outcome.threshold[channel]
    if outcome.baseline is None:
        return f"{name} is {value:.3g} (threshold {threshold:.3g})"
    baseline = outcome.baseline[channel]
    if outcome.condition.scale == "ratio" and baseline > 0:
        return f"{name} is {value / baseline:.1f} times its baseline (threshold {threshold / baseline:.1f})"
    return f"{name} is {value:.3g} against a baseline of {baseline:.3g} (threshold {threshold:.3g})"
