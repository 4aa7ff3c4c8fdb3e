"""One pass over a recording that gives what a model learns from: deviations, labels, the preset's alerts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamrec.alert import Alert
from streamrec.detection.compiling import prepare_kernels
from streamrec.detection.decider import Decider
from streamrec.detection.measurer import Measurer
from streamrec.detection.model import EARLY_MODEL, MODEL_KIND
from streamrec.detection.model_score import analysed_rate
from streamrec.detection.montage import Montage
from streamrec.detection.settings import Config, load_config
from streamrec.detection.subjects import Subject
from streamrec.episode import Episode, Span, episodes_of, union
from streamrec.errors import InputError, PluginError
from streamrec.measures.medians import Singles
from streamrec.offline.labels.lookup import find_labels, place_events, without_doubts_of
from streamrec.offline.labels.marked_labels import unjudged_alerts
from streamrec.offline.subject_recordings import FilePlan, SubjectRecording, read_together
from streamrec.offline.tasks import Progress, Task
from streamrec.reading import Floats, Mask
from streamrec.stream import Block

_RATE_HZ = 128.0
_BANDS_HZ = ((1, 3), (3, 6), (6, 10), (10, 15), (15, 22), (22, 32), (32, 45))
# Spikes come and go, and a seizure does not pause.
_STEADY_BANDS_HZ = ((3, 8), (8, 20), (20, 45))
_HIGHEST_SHARE = 0.45
_RECURRENCE_OUTPUTS = ("det", "lam", "w_mean")


@dataclass(frozen=True, eq=False)
class Session:
    """One subject in one recording, step by step.

    Attributes:
        name: What tells the subject from the recording's others.
        config: The subject's, with the model's inputs and a model without weights.
        deviations: Steps by inputs and channels.
        known: The steps at which a model has a score.
        may_alert: Those of them at which no change of the equipment keeps an episode from starting.
        unsure: Alerts that nobody has judged. They are neither seizure nor background.
        preset: The episodes of the config's own rules, by kind.
        placed: How many seizures of the shared events file are its.
    """

    recording: str
    subject: Subject
    name: str
    labels: tuple[str, ...]
    config: Config
    t: Floats
    deviations: Singles
    known: Mask
    may_alert: Mask
    seizures: list[Span]
    unsure: list[Span]
    preset: dict[str, list[Episode]]
    placed: int = 0


@dataclass(frozen=True)
class Measured:
    """The sessions of a recording's subjects."""

    sessions: list[Session]
    remarks: list[str]


@dataclass(frozen=True)
class MeasureSessions(Task[Measured]):
    """Runs each subject's preset, and keeps the deviations of a model's inputs.

    Attributes:
        events: A file of labels to add to the recording's own. See ``Sweep`` for the rest.
    """

    plan: FilePlan
    events: Path | None = None
    alone: bool = False
    several: bool = False
    only: str | None = None

    def run(self, progress: Progress) -> Measured:
        parts, told = self.plan.open(self.item)
        parts = self.plan.only(parts, self.only)
        seizures, unsure, placed = {}, {}, {}
        for part in parts:
            own = find_labels(self.item, part, told)
            shared = self.events and place_events(
                self.events, part, alone=self.alone, several=self.several, item=self.item
            )
            found = [labels for labels in (own, shared) if labels]
            told += [remark for labels in found for remark in labels.remarks]
            unjudged = unjudged_alerts(self.item, part)
            unsure[part] = union([*unjudged, *(own.unsure if own else ())])
            if unjudged and not (own and own.unsure):
                told.append(f"Alerts that nobody marked true or false are left out: {len(unjudged)}.")
            if not (found or unjudged):
                told.append("It has no labels or marks, and is taken to be seizure-free.")
            spans = [span for labels in found for span in labels.seizures]
            seizures[part], placed[part] = union(spans), len(shared.seizures) if shared else 0
        runs = {part: _Run(part) for part in parts}
        read_together(parts, lambda part, block: runs[part].update(block), progress)
        sessions = [
            run.finish(self.item.name, seizures[part], unsure[part], placed[part])
            for part, run in runs.items()
        ]
        return Measured(sessions, list(dict.fromkeys(without_doubts_of(self.events, told))))


class _Run:
    def __init__(self, part: SubjectRecording) -> None:
        self._part, self._config = part, _with_inputs(part)
        prepare_kernels([self._config])
        self._measurer, self._decider = Measurer(part.info, self._config), Decider(part.info, self._config)
        self._alerts: list[Alert] = []
        self._steps: list[tuple[float, bool, bool]] = []
        self._deviations: list[Singles] = []

    def update(self, block: Block) -> None:
        decider = self._decider
        for steps in self._measurer.update(block.samples, block.index):
            if failures := steps.all_failures():
                raise PluginError(" ".join(failures.values()))
            # With a model, the steps are decided one by one.
            for decided in decider.decide(steps):
                self._alerts += decided.alerts.get(0, [])
                known = np.isfinite(decider.scores[EARLY_MODEL])
                unexplained = known & ~decider.background.explained
                self._steps.append((float(decided.steps.t[0]), bool(known.any()), bool(unexplained.any())))
                self._deviations.append(decider.models[EARLY_MODEL].deviations.ravel().astype(np.float32))

    def finish(self, recording: str, seizures: list[Span], unsure: list[Span], placed: int) -> Session:
        part, (_, inputs, channels) = self._part, self._config.models()[EARLY_MODEL].shape
        alerts = self._alerts + self._decider.finish(part.duration_s, "The recording ended.")
        t, known, may_alert = np.array(self._steps, np.float64).reshape(-1, 3).T
        return Session(
            recording,
            part.subject,
            part.name,
            part.info.labels,
            self._config,
            t,
            np.array(self._deviations, np.float32).reshape(len(t), inputs * channels),
            known > 0,
            may_alert > 0,
            seizures,
            unsure,
            {"ictal": episodes_of(alerts, "ictal"), "early": episodes_of(alerts, "early")},
            placed,
        )


def _with_inputs(part: SubjectRecording) -> Config:
    """The subject's config without what was learnt before, and with an empty model and its inputs."""
    config = part.subject.config()
    table, old = config.to_table(), config.models().keys()
    rules = {n: r for n, r in config.rules.items() if not old & {c.measure for c in r.conditions}}
    table["rules"] = {name: table["rules"][name] for name in rules}
    measures = {name: own for name, own in table["measures"].items() if name not in old}
    rate, inputs = analysed_rate(config, part.info.fs), list[str]()
    for name, own in _inputs(rate).items():
        # Where the preset has the same measure, it is computed once.
        own |= {} if config.conditioning.rate_hz == _RATE_HZ else {"rate_hz": _RATE_HZ}
        settings = load_config({"measures": {name: own}}).measures[name]
        twin = next((other for other in measures if config.measures.get(other) == settings), None)
        while not twin and name in measures:
            name += "_"
        measures.setdefault(name := twin or name, own)
        inputs += [f"{name}.{output}" for output in _RECURRENCE_OUTPUTS] if own["kind"] == "rqa" else [name]
    if EARLY_MODEL in measures:
        raise InputError(f"The name {EARLY_MODEL!r} is for the model. Rename that measure in the config.")
    channels = Montage(part.info.labels, config.conditioning).labels
    measures[EARLY_MODEL] = {
        "kind": MODEL_KIND,
        "channels": channels,
        "fs_hz": rate,
        "inputs": inputs,
        "means_s": [config.hop_s],
        "weights": [0.0] * (len(inputs) * len(channels)),
    }
    return load_config(table | {"measures": measures})


def _inputs(rate_hz: float) -> dict[str, dict[str, Any]]:
    """The measures that a model rests on. Short windows, since it is to be quick."""
    tables: dict[str, dict[str, Any]] = {}
    for name, bands, part_s in (("power", _BANDS_HZ, 1.0), ("steady_power", _STEADY_BANDS_HZ, 0.25)):
        for low, high in bands:
            if low < _HIGHEST_SHARE * rate_hz:
                power = {"kind": "sustained_power", "filter_hz": [low, high], "window_s": 1, "part_s": part_s}
                tables[f"{name}_{low}_{high}"] = power
    coupling, embedding = {"kind": "self_coupling"}, {"dim": 4, "delay_s": 0.031, "recurrence_rate": 0.15}
    return tables | {
        "line_length": {"kind": "line_length", "window_s": 1},
        "entropy": {"kind": "permutation_entropy", "delay_s": 0.016},
        "rhythm": coupling | {"filter_hz": [1.5, 20], "delay_s": 0.07, "lags_s": [0.117, 0.32]},
        "fast_rhythm": coupling | {"filter_hz": [14, 40], "delay_s": 0.016, "lags_s": [0.06, 0.19]},
        "recurrence": {"kind": "rqa", "filter_hz": [3, 45], "lmin": 8, "vmin": 4, **embedding},
    }
