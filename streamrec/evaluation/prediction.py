"""Pre-ictal warnings against labelled seizures, and against chance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamrec.episode import seconds_in, union
from streamrec.evaluation.intervals import ratio, share_interval
from streamrec.evaluation.sweep import Trial

# A label's onset is uncertain by seconds, so a later warning may be a detection.
LEAD_S = 10.0
# As in event scoring, seizures closer than this are one.
SAME_SEIZURE_S = 90.0


@dataclass(frozen=True)
class Forecast:
    """One recording. Its times are those outside seizures.

    Attributes:
        covered_s: The time in which a seizure's onset would have counted as warned.
    """

    seizures: int
    warned: int
    warnings: int
    warning_s: float
    covered_s: float
    interictal_s: float


def forecast(trial: Trial, horizon_s: float) -> Forecast:
    """A seizure is warned if a warning was on at some time from ``horizon_s`` to ``LEAD_S`` before it."""
    seizures = union(trial.seizures, joining_s=SAME_SEIZURE_S)
    warnings = [(episode.t, episode.end) for episode in trial.preictal]
    covered = [(start + LEAD_S, end + horizon_s) for start, end in warnings]
    return Forecast(
        seizures=len(seizures),
        warned=sum(any(start <= onset <= end for start, end in covered) for onset, _ in seizures),
        warnings=len(warnings),
        warning_s=seconds_in(warnings, trial.duration_s, outside=seizures),
        covered_s=seconds_in(covered, trial.duration_s, outside=seizures),
        interictal_s=max(0.0, trial.recorded_s - seconds_in(seizures, trial.duration_s)),
    )


def against_chance(subjects: Sequence[Sequence[Forecast]]) -> dict[str, Any]:
    """The figures of the recordings of several subjects, as JSON has them.

    The chance predictor gives the same warnings at times that have nothing to do with the seizures, so it
    warns of each with the probability that a random moment is covered. That is worked out for each
    subject: the quiet hours of one must not make another's constant warnings look skilful.
    """
    every = [one for subject in subjects for one in subject]
    chances: list[float] = []
    for subject in subjects:
        share = ratio(sum(one.covered_s for one in subject), sum(one.interictal_s for one in subject))
        chances += [min(share or 0.0, 1.0)] * sum(one.seizures for one in subject)
    seizures, warned = len(chances), sum(one.warned for one in every)
    return {
        "seizures": seizures,
        "warned": warned,
        "warnings": sum(one.warnings for one in every),
        "sensitivity": ratio(warned, seizures),
        "sensitivity_ci": share_interval(warned, seizures),
        "time_in_warning": _time_in_warning(every),
        "time_in_warning_seizure_free": _time_in_warning([one for one in every if not one.seizures]),
        "chance_sensitivity": ratio(sum(chances), seizures),
        "p_value": at_least(warned, chances) if seizures else None,
    }


def _time_in_warning(forecasts: Sequence[Forecast]) -> float | None:
    return ratio(sum(one.warning_s for one in forecasts), sum(one.interictal_s for one in forecasts))


def at_least(hits: int, chances: Sequence[float]) -> float:
    """The probability of ``hits`` or more among independent tries with these ``chances``.

    >>> at_least(2, [0.5, 0.5, 0.5])
    0.5
    """
    distribution = np.ones(1)
    for chance in chances:
        distribution = np.convolve(distribution, [1 - chance, chance])
    return min(1.0, float(distribution[hits:].sum()))
