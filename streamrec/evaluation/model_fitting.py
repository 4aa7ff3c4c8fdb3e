"""Fitting a model to one subject's sessions: which steps it is to tell apart, its weights, its threshold."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.detection.model import EARLY_MODEL, Model
from streamrec.detection.model_score import steps_in
from streamrec.detection.training import fit_weights
from streamrec.episode import Span, union
from streamrec.evaluation.prediction import LEAD_S, SAME_SEIZURE_S
from streamrec.evaluation.scoring import EARLY_AFTER_S, EARLY_BEFORE_S
from streamrec.evaluation.sessions import Session
from streamrec.reading import Floats, Mask

LEAST_BACKGROUND_S = 30.0

_MEAN_S = 3.0
# A few seizures cannot settle many weights, so the strongest penalty that finds the most of them is taken.
_PENALTIES = (3.0, 0.3)
_ONSET_S = 20.0
_WARNING_MEAN_S = 30.0
_WARNING_AFTERMATH_S = 120.0
_WARNINGS_AN_HOUR = 2 / 24
# Of the way from the background's highest to the seizures' usual score, as room for a worse day.
_MARGIN = 0.05
_MOST_ROWS = 2000
_EXAMPLES = 4


@dataclass(frozen=True)
class Goal:
    """What a model is to tell apart: for each session, the steps of each event, and those of background."""

    means_s: tuple[float, ...]
    events: list[list[NDArray[np.intp]]]
    background: list[Mask]
    false_an_hour: float
    apart_s: float


def within(t: Floats, spans: Iterable[Span]) -> Mask:
    """Which of the times ``t`` lie in one of ``spans``."""
    inside: Mask = np.searchsorted(np.ravel(union(spans)), t) % 2 == 1
    return inside


def near_seizures(session: Session) -> list[Span]:
    """What is no background. A brief seizure has a brief aftermath."""
    spans = [*session.seizures, *session.unsure]
    return [(a - EARLY_BEFORE_S - 1e-6, b + min(EARLY_AFTER_S, 2 * (b - a))) for a, b in spans]


def _steps(session: Session, spans: Iterable[Span], usable: Mask) -> list[NDArray[np.intp]]:
    """The usable steps of each of ``spans`` that has any."""
    found = (np.arange(*np.searchsorted(session.t, span, side="right")) for span in spans)
    return [steps[usable[steps]] for steps in found if usable[steps].any()]


def onset_goal(sessions: Sequence[Session], false_an_hour: float) -> Goal:
    """For the early model: the seizures' first seconds against the background."""
    events, background = [], []
    for s in sessions:
        # The windows show nothing of a seizure's first moment.
        spans = [(a + min(1, (b - a) / 2), min(b + s.config.hop_s / 2, a + _ONSET_S)) for a, b in s.seizures]
        events.append(_steps(s, spans, s.known))
        unclear = [(a - min(LEAD_S, b - a), b) for a, b in s.seizures]
        background.append(s.may_alert & ~within(s.t, near_seizures(s) + unclear))
    means_s = (sessions[0].config.hop_s, _MEAN_S)
    return Goal(means_s, events, background, false_an_hour, apart_s=10.0)


def lead_up_goal(sessions: Sequence[Session], horizon_s: float) -> Goal:
    """For a warning: the ``horizon_s`` before each seizure against the time far from any."""
    events, background = [], []
    for s in sessions:
        seizures = union(s.seizures, joining_s=SAME_SEIZURE_S)
        clear = s.may_alert & ~within(s.t, [(a, b + _WARNING_AFTERMATH_S) for a, b in seizures + s.unsure])
        events.append(_steps(s, [(a - horizon_s, a - LEAD_S) for a, _ in seizures], clear))
        background.append(clear & ~within(s.t, [(a - horizon_s, b) for a, b in seizures]))
    return Goal((_WARNING_MEAN_S,), events, background, _WARNINGS_AN_HOUR, apart_s=_WARNING_MEAN_S)


def fit_model(sessions: Sequence[Session], goal: Goal, allowed: Sequence[Mask]) -> Model | None:
    """The model of the ``allowed`` steps, scaled so that its threshold is 1. None for too little data."""
    events = [(at, steps) for at, own in enumerate(goal.events) for steps in own if allowed[at][steps].all()]
    background = [own & mask for own, mask in zip(goal.background, allowed, strict=True)]
    hop_s, count = sessions[0].config.hop_s, sum(int(own.sum()) for own in background)
    if not events or count * hop_s < LEAST_BACKGROUND_S:
        return None

    def rows(chosen: Iterable[tuple[int, Any]]) -> Floats:
        none = np.empty((0, len(goal.means_s) * sessions[0].deviations.shape[1]))
        return np.vstack([none, *(_features(sessions[at], goal.means_s, steps) for at, steps in chosen)])

    every = 1 + sum(len(steps) for _, steps in events) // _MOST_ROWS
    wanted = rows((at, steps[::every]) for at, steps in events)
    usual = rows((at, np.flatnonzero(own)[:: 1 + count // _MOST_ROWS]) for at, own in enumerate(background))
    tolerated = int(goal.false_an_hour * count * hop_s / 3600)

    def examples(found: Sequence[tuple[float, int, int]]) -> tuple[tuple[float, ...], ...]:
        return tuple(map(tuple, rows((at, [step]) for _, at, step in found).round(3).tolist()))

    best, most = None, -1
    for penalty in _PENALTIES:
        weights = fit_weights(wanted, usual, penalty)
        scores = [step_scores(session, goal.means_s, weights) for session in sessions]
        tops = sorted((scores[at][own].max(), at, own[scores[at][own].argmax()]) for at, own in events)
        peaks = _peaks(scores, background, tolerated + _EXAMPLES, steps_in(goal.apart_s, hop_s))
        peaks = peaks[tolerated:] or peaks[-1:]
        floor = max(peaks[0][0], 1e-3)
        threshold = floor + _MARGIN * max(median(top for top, _, _ in tops) - floor, floor / 2)
        if len(passing := [top for top in tops if top[0] > 1.01 * threshold]) > most:
            fields = {
                "means_s": goal.means_s,
                "seizures": examples(passing[:: max(1, ceil(len(passing) / _EXAMPLES))]),
                "background": examples(peaks),
            }
            empty = sessions[0].config.models()[EARLY_MODEL]
            best, most = empty.model_copy(update=fields).with_weights(weights / threshold), len(passing)
        if most == len(events):
            break
    return best


def _peaks(
    scores: Sequence[Floats], among: Sequence[Mask], count: int, apart: int
) -> list[tuple[float, int, int]]:
    """The score, session and step of the ``count`` highest peaks that lie over ``apart`` steps apart."""
    peaks = []
    for at, (own, mask) in enumerate(zip(scores, among, strict=True)):
        left = np.where(mask, own, -np.inf)
        for _ in range(count if mask.any() else 0):
            if np.isfinite(left[step := int(left.argmax())]):
                peaks.append((float(left[step]), at, step))
                left[max(0, step - apart) : step + apart + 1] = -np.inf
    return sorted(peaks, reverse=True)[:count]


def _features(session: Session, means_s: Sequence[float], steps: Iterable[int]) -> Floats:
    """What ``ModelScore.features`` holds at ``steps``, a row for each."""
    lengths, x = [steps_in(seconds, session.config.hop_s) for seconds in means_s], session.deviations
    rows = [[x[max(0, step + 1 - n) : step + 1].sum(axis=0) / n for n in lengths] for step in steps]
    return np.array(rows, np.float64).reshape(len(rows), len(lengths) * x.shape[1])


def step_scores(session: Session, means_s: Sequence[float], weights: Floats) -> Floats:
    """The score at every step. The sum is linear, so it can be taken before the means."""
    total = np.zeros(len(session.t))
    for seconds, own in zip(means_s, np.split(weights.astype(np.float32), len(means_s)), strict=True):
        steps = steps_in(seconds, session.config.hop_s)
        if len(total):
            total += np.convolve(session.deviations @ own, np.full(steps, 1 / steps))[: len(total)]
    return np.where(session.known, total, 0.0)
