"""One pass over a recording that gives its episodes at many sensitivities. The measures are computed once."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from pydantic import BaseModel, TypeAdapter, ValidationError

from streamrec.alert import Alert, Kind
from streamrec.detection.compiling import prepare_kernels
from streamrec.detection.decider import Decider
from streamrec.detection.measurer import Measurer
from streamrec.detection.settings import Config
from streamrec.detection.subjects import Subject
from streamrec.episode import Episode, Span, episodes_of, union
from streamrec.errors import PluginError
from streamrec.offline.labels.lookup import find_labels, place_events, without_doubts_of
from streamrec.offline.labels.placement import Labels
from streamrec.offline.stamp import key_of
from streamrec.offline.subject_recordings import FilePlan, SubjectRecording, read_together, unwatched
from streamrec.offline.tasks import Progress, Task
from streamrec.runtime.atomic_files import write_whole
from streamrec.stream import Block
from streamrec.version import __version__

_KINDS: tuple[Kind, ...] = ("ictal", "early", "preictal")


@dataclass(frozen=True)
class Trial:
    """What the detector did with one recording at one sensitivity, beside the truth.

    Attributes:
        duration_s: Stream time, gaps included.
        recorded_s: The time for which there are samples.
        watched_s: The time in which a rule could be judged: without warm-up and bad signal.
    """

    seizures: list[Span]
    ictal: list[Episode]
    preictal: list[Episode]
    duration_s: float
    recorded_s: float
    watched_s: float
    early: Sequence[Episode] = ()


class Detections(BaseModel):
    """The episodes at one sensitivity, and the seconds in which a rule could be judged."""

    ictal: list[Episode]
    preictal: list[Episode]
    early: list[Episode]
    watched_s: float


@dataclass(frozen=True)
class SubjectTrials:
    """One subject in one recording. An unlabelled one has no trials and no ``origin`` of its labels.

    Attributes:
        name: What tells it from the recording's other subjects.
        trials: One for each of ``sensitivities``, which are scaled to the subject's own.
        placed: How many seizures of the shared events file are its.
    """

    subject: Subject
    name: str
    channels: tuple[str, ...]
    sensitivities: list[float]
    trials: list[Trial]
    origin: str | None = None
    placed: int = 0


@dataclass(frozen=True)
class Swept:
    """The trials of a recording's subjects."""

    subjects: list[SubjectTrials]
    remarks: list[str]


class _Deciders:
    """One subject's measures, and a decider for each sensitivity."""

    def __init__(self, part: SubjectRecording, sensitivities: Sequence[float], warnings: bool) -> None:
        config = part.subject.config()
        self._hop_s, self._fs, self._end = config.hop_s, part.info.fs, 0
        needed = _needed(config, config.sensitivity, warnings)
        prepare_kernels([needed])
        self._measurer = Measurer(part.info, needed)
        self._deciders = [
            Decider(part.info, _needed(config, s, warnings and s == config.sensitivity))
            for s in sensitivities
        ]
        self._alerts: list[list[Alert]] = [[] for _ in sensitivities]

    def update(self, block: Block) -> None:
        self._end = block.end
        for steps in self._measurer.update(block.samples, block.index):
            for failure in steps.all_failures().values():
                raise PluginError(f"{failure} A score without that measure would be wrong.")
            for decider, alerts in zip(self._deciders, self._alerts, strict=True):
                alerts += decider.update(steps)

    def finish(self) -> list[Detections]:
        found = []
        for decider, alerts in zip(self._deciders, self._alerts, strict=True):
            alerts.extend(decider.finish(self._end / self._fs, "The recording ended."))
            episodes = {kind: episodes_of(alerts, kind) for kind in _KINDS}
            found.append(
                Detections.model_validate({**episodes, "watched_s": decider.watched_steps * self._hop_s})
            )
        return found


@dataclass(frozen=True)
class Sweep(Task[Swept]):
    """Runs one decider for each subject and each of ``sensitivities``.

    Attributes:
        centre: The one of ``sensitivities`` that stands for each subject's own. The others scale with it.
        warnings: Whether the early and pre-ictal rules run, at the subject's own sensitivity.
        events: A file of labels to add to the recording's own.
        alone: Whether no other recording shares that file.
        several: Whether the recordings that share it are of several subjects.
        only: The one subject to run, in a file that has several.
        cache: A folder that keeps the detections for a later run. Labels are always read anew.
    """

    plan: FilePlan
    sensitivities: tuple[float, ...]
    centre: float
    warnings: bool = True
    assume_seizure_free: bool = False
    events: Path | None = None
    alone: bool = False
    several: bool = False
    only: str | None = None
    cache: Path | None = None

    def run(self, progress: Progress) -> Swept:
        parts, told = self.plan.open(self.item)
        parts = self.plan.only(parts, self.only)
        assumed = Labels([], "assumed seizure-free") if self.assume_seizure_free else None
        doubts: list[str] = []
        labelled = {part: own for part in parts if (own := find_labels(self.item, part, doubts) or assumed)}
        doubts = without_doubts_of(self.events, doubts)
        marks = {part: self._marks(part) for part in labelled}
        detections = dict(zip(labelled, self._kept(list(labelled), progress), strict=True))
        subjects = []
        for part in parts:
            result = partial(SubjectTrials, part.subject, part.name, part.info.labels, self._tried(part))
            if part not in labelled:
                subjects.append(result([]))
                continue
            labels, marked, recorded_s = labelled[part], marks[part], part.samples / part.info.fs
            seizures = union(labels.seizures + marked.seizures)
            trials = [
                Trial(
                    seizures,
                    _judged(found.ictal, labels.unsure, seizures),
                    found.preictal,
                    duration_s=part.duration_s,
                    recorded_s=recorded_s,
                    watched_s=min(found.watched_s, recorded_s),
                    early=_judged(found.early, labels.unsure, seizures),
                )
                for found in detections[part]
            ]
            subjects.append(result(trials, labels.origin, len(marked.seizures)))
            told += [*labels.remarks, *marked.remarks]
            if not any(found.watched_s for found in detections[part]):
                told.append(f"{part.name}: {unwatched(part)}" if part.others else unwatched(part))
        return Swept(subjects, list(dict.fromkeys(doubts + told if labelled else doubts)))

    def _marks(self, part: SubjectRecording) -> Labels:
        if self.events is None:
            return Labels([], "")
        return place_events(self.events, part, alone=self.alone, several=self.several, item=self.item)

    def _tried(self, part: SubjectRecording) -> list[float]:
        own = part.subject.table["sensitivity"]
        return [own if s == self.centre else _rounded(s * own / self.centre) for s in self.sensitivities]

    def _kept(self, parts: list[SubjectRecording], progress: Progress) -> list[list[Detections]]:
        """The cached detections, or new ones. A cache file is named by a digest of all that it depends on."""
        if not (self.cache and parts):
            return self._detect(parts, progress)
        settings = [asdict(self.plan), [part.name for part in parts], self.sensitivities, self.warnings]
        path = (
            self.cache / f"{key_of([__version__, *settings, *self.item.signature(), *self.plugins()])}.json"
        )
        layout = TypeAdapter(list[list[Detections]])
        try:
            return layout.validate_json(path.read_bytes())
        except (FileNotFoundError, ValidationError):
            found = self._detect(parts, progress)
        write_whole(path, layout.dump_json(found))
        return found

    def _detect(self, parts: list[SubjectRecording], progress: Progress) -> list[list[Detections]]:
        deciders = {part: _Deciders(part, self._tried(part), self.warnings) for part in parts}
        read_together(parts, lambda part, block: deciders[part].update(block), progress)
        return [each.finish() for each in deciders.values()]


def _judged(episodes: list[Episode], unsure: Sequence[Span], seizures: list[Span]) -> list[Episode]:
    """Without the episodes that touch only events which reviewers left open."""

    def touches(episode: Episode, spans: Sequence[Span]) -> bool:
        return any(episode.onset < end and episode.end > start for start, end in spans)

    return [episode for episode in episodes if not touches(episode, unsure) or touches(episode, seizures)]


def _rounded(sensitivity: float) -> float:
    return min(100.0, max(0.01, float(f"{sensitivity:.3g}")))


def _needed(config: Config, sensitivity: float, warnings: bool) -> Config:
    """``config`` without the work that cannot change the episodes that are asked for."""
    rules = {name: rule for name, rule in config.rules.items() if warnings or rule.kind == "ictal"}
    used = {condition.measure.partition(".")[0] for rule in rules.values() for condition in rule.conditions}
    used |= {condition.measure.partition(".")[0] for condition in config.baseline.doubtful_if}
    used |= {
        each.partition(".")[0] for n, model in config.models().items() if n in used for each in model.inputs
    }
    measures = {name: table for name, table in config.measures.items() if name in used} or config.measures
    return config.model_copy(update={"sensitivity": sensitivity, "rules": rules, "measures": measures})


def ladder(centre: float, *, octaves: float, steps: int) -> tuple[float, ...]:
    """Sensitivities from ``octaves`` below ``centre`` to as many above, ``steps`` to an octave.

    >>> ladder(1.0, octaves=1, steps=2)
    (0.5, 0.707, 1.0, 1.41, 2.0)
    """
    reach = round(octaves * steps)
    settings = {float(f"{centre * 2 ** (k / steps):.3g}") for k in range(-reach, reach + 1) if k}
    return tuple(sorted({centre, *(setting for setting in settings if 0.01 <= setting <= 100)}))
