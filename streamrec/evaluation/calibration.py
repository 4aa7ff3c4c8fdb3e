"""Choosing one subject's sensitivity for a wanted rate of false alarms."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from math import log
from typing import TypeVar

from streamrec.channels import listed
from streamrec.detection.settings import Config
from streamrec.detection.subjects import Subject
from streamrec.episode import seconds_in
from streamrec.errors import InputError, suggest
from streamrec.evaluation.intervals import DAY_S, daily_interval
from streamrec.evaluation.scoring import score
from streamrec.evaluation.sessions import Session
from streamrec.evaluation.sweep import SubjectTrials, Trial
from streamrec.offline.inputs import Input
from streamrec.offline.subject_recordings import FilePlan

# No event in a time that should hold this many shows, with 95% confidence, that the rate is lower.
_EVENTS_TO_SHOW = -log(0.05)

_Result = TypeVar("_Result", SubjectTrials, Session)


@dataclass(frozen=True)
class Setting:
    """The subject's recordings at one sensitivity. ``exposure_s`` is the watched time outside seizures."""

    sensitivity: float
    seizures: int
    found: int
    false_alarms: int
    exposure_s: float

    @property
    def rate(self) -> float:
        """False alarms a day."""
        return self.false_alarms * DAY_S / self.exposure_s


@dataclass(frozen=True)
class Fit:
    """The chosen setting, all that were tried, and what the user must know before trusting the choice."""

    chosen: Setting
    settings: list[Setting]
    cautions: list[str]

    def summary(self) -> str:
        """The outcome in a sentence or two."""
        chosen = self.chosen
        low, high = daily_interval(chosen.false_alarms, chosen.exposure_s) or (0, 0)
        seizures = f" It finds {chosen.found} of {chosen.seizures} labelled seizures." * bool(chosen.seizures)
        return (
            f"Sensitivity {chosen.sensitivity:g} gives {chosen.rate:.1f} false alarms a day (95% CI "
            f"{low:.1f}-{high:.1f}; {chosen.false_alarms} in {chosen.exposure_s / 3600:.2f} h).{seizures}"
        )


def check_tunable(config: Config) -> None:
    """Refuse a config whose ictal thresholds the sensitivity does not move."""
    rules = [rule for rule in config.rules.values() if rule.kind == "ictal"]
    if all(condition.scale == "absolute" for rule in rules for condition in rule.conditions):
        raise InputError(
            "Nothing to calibrate: the config needs an ictal rule that holds a measure against its baseline."
        )


def events_file_sharing(plans: dict[Input, FilePlan]) -> tuple[set[Input], bool]:
    """The recordings that are their subject's only one, and whether the recorded subjects are several."""
    owners = Counter(plan.owner for plan in plans.values())
    known = len(plans) == 1 or None not in owners
    alone = {item for item, plan in plans.items() if known and owners[plan.owner] == 1}
    return alone, len(owners.keys() - {None}) > 1


def choose_recordings(plans: dict[Input, FilePlan], only: str | None) -> dict[Input, FilePlan]:
    """Those that can be of the subject ``only``. Recorded subjects that would share one fit are refused."""
    names = sorted({plan.owner.full_name for plan in plans.values() if plan.owner})
    if only:
        plans = {
            item: plan
            for item, plan in plans.items()
            if not plan.owner or only in {plan.owner.subject, plan.owner.full_name}
        }
        if not plans:
            raise InputError(f"No recording is of the subject {only!r}. {suggest(only, names)}")
    owners: dict[object, set[str]] = {}
    for plan in plans.values():
        for subject in (subject for _, subjects in plan.openings for subject in subjects):
            if plan.owner:
                owners.setdefault(_fit_key(subject), set()).add(plan.owner.full_name)
    if pooled := next((sorted(own) for own in owners.values() if len(own) > 1), None):
        raise InputError(
            f"These are recordings of {len(pooled)} subjects ({listed(pooled, 8)}), and a fit is for one. "
            "Choose one with --subject NAME, or pass the --config or --per-channel of the monitor."
        )
    return plans


def by_subject(results: Iterable[_Result]) -> list[list[_Result]]:
    """The recordings that go into each fit."""
    groups: dict[object, list[_Result]] = {}
    for own in results:
        groups.setdefault(_fit_key(own.subject), []).append(own)
    return list(groups.values())


def _fit_key(subject: Subject) -> object:
    """Subjects share a fit where the config has one place for their sensitivity."""
    return subject.entry, subject.name if subject.listed else None


def pool_settings(recordings: Sequence[Mapping[float, Trial]]) -> list[Setting]:
    """The recordings pooled at each sensitivity, from the lowest up."""
    settings = []
    for sensitivity in sorted(recordings[0]):
        trials = [recording[sensitivity] for recording in recordings]
        scores = [score(trial) for trial in trials]
        verdicts = [verdict for one in scores for verdict in one.seizures]
        exposure_s = sum(max(0, t.watched_s - seconds_in(t.seizures, t.duration_s)) for t in trials)
        if not exposure_s:
            raise InputError(
                "The detector watched no seizure-free EEG: the recordings end within its warm-up, "
                "or their signal is bad. Pass longer or cleaner ones."
            )
        found, false = sum(v.found for v in verdicts), sum(len(one.false_alarms) for one in scores)
        settings.append(Setting(sensitivity, len(verdicts), found, false, exposure_s))
    return settings


def fit(settings: list[Setting], wanted: float, start: float) -> Fit:
    """Choose among ``settings`` for at most ``wanted`` false alarms a day. ``start`` is the config's own."""
    # Beyond the first setting that fails, alarms can merge into fewer, longer ones. That is no improvement.
    allowed = list(takewhile(lambda setting: setting.rate <= wanted, settings))
    if not allowed:
        lowest = settings[0]
        raise InputError(
            f"Even sensitivity {lowest.sensitivity:g} gives {lowest.rate:.1f} false alarms a day, not "
            f"{wanted:g}. Look at them with `streamrec analyze --report`: if they are seizures, label them."
        )
    most = max(setting.found for setting in allowed)
    best = [setting for setting in allowed if setting.found == most]
    chosen = best[-1]
    if most:
        # The middle leaves a margin both for a weaker seizure and for a worse day. But a few strong
        # seizures are no reason to go below the start.
        floor = max(start, best[len(best) // 2].sensitivity)
        chosen = next((setting for setting in best if setting.sensitivity >= floor), chosen)
    cautions = []
    needed_s = _EVENTS_TO_SHOW / wanted * DAY_S
    if chosen.exposure_s < needed_s:
        caution = (
            f"The data is too short for this rate: to show at most {wanted:g} false alarms a day takes "
            f"{needed_s / 3600:.1f} h of seizure-free EEG, and there are {chosen.exposure_s / 3600:.2f} h."
        )
        # A quiet hour is no reason to lower thresholds. A missed seizure is.
        missed = most and best[0].sensitivity > start
        ceiling = best[min(1, len(best) - 1)].sensitivity if missed else start
        if chosen.sensitivity > ceiling:
            chosen = [setting for setting in best if setting.sensitivity <= ceiling][-1]
            caution += f" So the sensitivity is not raised above {ceiling:g}."
        cautions.append(caution)
    if chosen.found < chosen.seizures:
        better = next((setting for setting in settings if setting.found > chosen.found), None)
        cautions.append(
            f"{chosen.seizures - chosen.found} of {chosen.seizures} labelled seizures are missed. "
            + (
                f"Sensitivity {better.sensitivity:g} finds {better.found}, at {better.rate:.1f} a day."
                if better
                else "No sensitivity that was tried finds more: try another preset."
            )
        )
    elif not chosen.seizures and chosen.sensitivity < start:
        cautions.append("Thresholds are raised with no labelled seizure to show that one is still found.")
    return Fit(chosen, settings, cautions)
