"""One pass over a recording that gives its episodes at many sensitivities. The measures are computed once."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from streamrec.alert import Alert
from streamrec.detection.decider import Decider
from streamrec.detection.measurer import Measurer
from streamrec.detection.settings import Config, load_config
from streamrec.episode import Episode, Span, episodes_of, union
from streamrec.errors import PluginError
from streamrec.evaluation.detections import Detections, kept
from streamrec.offline.inputs import Reader, remarks, unwatched
from streamrec.offline.labels.lookup import Labels, find_labels, place_events
from streamrec.offline.stamp import key_of
from streamrec.offline.tasks import Progress, Task, pieces
from streamrec.sources.recording import Recording
from streamrec.version import __version__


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


@dataclass(frozen=True)
class Swept:
    """The trials by sensitivity, and where the labels were read. An unlabelled recording has neither.

    ``placed`` counts the seizures of the shared events file that fall in this recording.
    """

    trials: dict[float, Trial]
    origin: str | None
    remarks: list[str]
    placed: int = 0


@dataclass(frozen=True)
class Sweep(Task[Swept]):
    """Runs one decider for each of ``sensitivities``.

    Attributes:
        warnings: Whether the pre-ictal rules run, at the config's own sensitivity.
        events: A file of labels to add to the recording's own.
        alone: Whether no other recording shares that file.
        cache: A folder that keeps the detections for a later run. Labels are always read anew.
    """

    config: dict[str, Any]
    reader: Reader
    sensitivities: tuple[float, ...]
    warnings: bool = True
    assume_seizure_free: bool = False
    events: Path | None = None
    alone: bool = False
    cache: Path | None = None

    def run(self, progress: Progress) -> Swept:
        recording = self.reader.open(self.item)
        labels = find_labels(self.item, recording)
        if labels is None and not self.assume_seizure_free:
            return Swept({}, None, [])
        labels = labels or Labels([], "assumed seizure-free")
        marks = place_events(self.events, recording, alone=self.alone) if self.events else Labels([], "")
        detect = partial(self._detect, recording, progress)
        detections = kept(self.cache / f"{self._key()}.json", detect) if self.cache else detect()
        seizures, recorded_s = union(labels.seizures + marks.seizures), recording.samples / recording.info.fs
        trials = {
            sensitivity: Trial(
                seizures,
                found.ictal,
                found.preictal,
                duration_s=recording.duration_s,
                recorded_s=recorded_s,
                watched_s=min(found.watched_s, recorded_s),
            )
            for sensitivity, found in zip(self.sensitivities, detections, strict=True)
        }
        told = [*remarks(recording), *labels.remarks, *marks.remarks]
        if not any(found.watched_s for found in detections):
            told.append(unwatched(recording))
        return Swept(trials, labels.origin, told, len(marks.seizures))

    def _key(self) -> str:
        settings = [self.config, self.reader.settings(), self.sensitivities, self.warnings]
        return key_of([__version__, *settings, *self.item.signature(), *self.plugins()])

    def _detect(self, recording: Recording, progress: Progress) -> list[Detections]:
        config, info = load_config(self.config), recording.info
        measurer = Measurer(info, _needed(config, config.sensitivity, self.warnings))
        deciders = [
            Decider(info, _needed(config, s, self.warnings and s == config.sensitivity))
            for s in self.sensitivities
        ]
        alerts: list[list[Alert]] = [[] for _ in deciders]
        steps = [0] * len(deciders)
        end = 0
        for block in pieces(recording, progress):
            readings, end = measurer.update(block.samples, block.index), block.end
            if failure := next((text for reading in readings for text in reading.failures.values()), None):
                raise PluginError(f"{failure} A score without that measure would be wrong.")
            for number, decider in enumerate(deciders):
                for reading in readings:
                    alerts[number] += decider.update(reading)
                    steps[number] += decider.watching
        for decider, raised in zip(deciders, alerts, strict=True):
            raised.extend(decider.finish(end / info.fs, "The recording ended."))
        return [
            Detections(
                ictal=episodes_of(raised, "ictal"),
                preictal=episodes_of(raised, "preictal"),
                watched_s=watched * config.hop_s,
            )
            for raised, watched in zip(alerts, steps, strict=True)
        ]


def _needed(config: Config, sensitivity: float, warnings: bool) -> Config:
    """``config`` without the work that cannot change the episodes that are asked for."""
    rules = {name: rule for name, rule in config.rules.items() if warnings or rule.kind == "ictal"}
    used = {condition.measure.partition(".")[0] for rule in rules.values() for condition in rule.conditions}
    measures = {name: table for name, table in config.measures.items() if name in used} or config.measures
    return config.model_copy(update={"sensitivity": sensitivity, "rules": rules, "measures": measures})


def ladder(centre: float, *, octaves: float, steps: int) -> tuple[float, ...]:
    """Sensitivities from ``octaves`` below ``centre`` to as many above, ``steps`` to an octave.

    >>> ladder(1.0, octaves=1, steps=2)
    (0.5, 0.707, 1.0, 1.41, 2.0)
    """
    reach = round(octaves * steps)
    rungs = {float(f"{centre * 2 ** (k / steps):.3g}") for k in range(-reach, reach + 1) if k}
    return tuple(sorted({centre, *(rung for rung in rungs if 0.01 <= rung <= 100)}))
