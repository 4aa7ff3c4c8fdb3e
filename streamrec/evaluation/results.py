"""The results of an evaluation: per recording, per subject and pooled, as plain JSON types."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any

from streamrec.detection.settings import Config
from streamrec.evaluation.prediction import LEAD_S, against_chance, forecast
from streamrec.evaluation.scoring import pooled, score
from streamrec.evaluation.subjects import subjects_of
from streamrec.evaluation.sweep import Swept
from streamrec.offline.inputs import Input
from streamrec.offline.tasks import Failure
from streamrec.version import __version__

RESULTS_SCHEMA = 1


@dataclass(frozen=True)
class _Entry:
    name: str
    subject: str
    swept: Swept


def results(
    items: Sequence[Input],
    outcomes: Sequence[Swept | Failure],
    config: Config,
    *,
    horizon_s: float,
    after_onset: bool,
) -> dict[str, Any] | None:
    """The figures at the config's sensitivity, and the curve over all those tried; None with no labels."""
    entries, unlabelled, failed = [], [], []
    for item, subject, outcome in zip(items, subjects_of(items), outcomes, strict=True):
        if isinstance(outcome, Failure):
            failed.append({"recording": item.name, "error": outcome.message})
        elif outcome.trials:
            entries.append(_Entry(item.name, subject, outcome))
        else:
            unlabelled.append(item.name)
    if not entries:
        return None
    return {
        "schema": RESULTS_SCHEMA,
        "streamrec": __version__,
        "scoring": {"after_onset": after_onset, "horizon_s": horizon_s, "lead_s": LEAD_S},
        **_scored(entries, config.sensitivity, horizon_s, after_onset),
        "unlabelled": unlabelled,
        "failed": failed,
        "config": config.to_table(),
    }


def _scored(entries: list[_Entry], sensitivity: float, horizon_s: float, after_onset: bool) -> dict[str, Any]:
    scores = {
        tried: [score(entry.swept.trials[tried], after_onset=after_onset) for entry in entries]
        for tried in entries[0].swept.trials
    }
    chosen = scores[sensitivity]
    forecasts = [forecast(entry.swept.trials[sensitivity], horizon_s) for entry in entries]
    members = defaultdict(list)
    for position, entry in enumerate(entries):
        members[entry.subject].append(position)

    def figures(*groups: list[int]) -> dict[str, Any]:
        return {
            "ictal": pooled([chosen[position] for group in groups for position in group]),
            "preictal": against_chance([[forecasts[position] for position in group] for group in groups]),
        }

    subjects = [{"subject": name, "recordings": len(own), **figures(own)} for name, own in members.items()]
    return {
        "pooled": {"recordings": len(entries), "subjects": len(members), **figures(*members.values())},
        "subject_mean": _mean([subject["ictal"] for subject in subjects]),
        "subjects": subjects,
        "recordings": [
            {
                "recording": entry.name,
                "subject": entry.subject,
                "labels": entry.swept.origin,
                **figures([position]),
                "seizures": [asdict(verdict) for verdict in chosen[position].seizures],
                "false_alarms": [
                    {"onset": start, "end": end} for start, end in chosen[position].false_alarms
                ],
            }
            for position, entry in enumerate(entries)
        ],
        "curve": [{"setting": tried, "ictal": pooled(scored)} for tried, scored in scores.items()],
    }


def _mean(subjects: Sequence[dict[str, Any]]) -> dict[str, float | None]:
    """As SzCORE ranks detectors: each subject weighs the same, where the figure is defined."""
    known = {
        name: [subject[name] for subject in subjects if subject[name] is not None]
        for name in ("sensitivity", "precision", "f1", "false_alarms_per_day")
    }
    return {name: fmean(values) if values else None for name, values in known.items()}
