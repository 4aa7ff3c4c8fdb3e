"""One subject's early model as marks change it: the examples, each version's file, and the log."""

import io
import json
import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from streamrec.alert import iso_time
from streamrec.detection.model import EARLY_MODEL, Model
from streamrec.detection.settings import Config
from streamrec.detection.subjects import detection_table
from streamrec.detection.training import Example, corrected
from streamrec.evaluation.learning_text import config_text
from streamrec.runtime import clock
from streamrec.runtime.atomic_files import write_whole
from streamrec.text import file_name

log = logging.getLogger(__name__)

VERSION = 1
_MOST_UNMARKED = 300


class ModelVersions:
    """The model is always the config's own, corrected by the marks that stand. So taking one back undoes it.

    It works on the disk, and is for one thread at a time.

    Args:
        root: The folder for all subjects.
        name: The subject's full name.
    """

    def __init__(self, root: Path, name: str, config: Config) -> None:
        self._name, self._config = name, config
        self._first = self._model = config.models()[EARLY_MODEL]
        self._threshold = _threshold_in(config)
        self._folder = root / file_name(name)
        # Features mean nothing to a model that was learnt anew.
        self._examples = self._folder / f"examples-{VERSION}-{self._first.id}"
        self._marks: dict[str, bool] | None = None

    def keep(self, episode: str, example: Example) -> None:
        """Store an alert's example for the day that it is marked. The oldest without a mark make room."""
        buffer = io.BytesIO()
        np.savez(buffer, **vars(example))
        write_whole(self._path(episode), buffer.getvalue())
        if self._marks is None:
            # The marks could not be read yet, so any example may have one.
            return
        marked = set(map(self._path, self._marks))
        unmarked = sorted(
            set(self._examples.glob("*.npz")) - marked, key=lambda path: path.stat().st_mtime_ns
        )
        for path in unmarked[:-_MOST_UNMARKED]:
            path.unlink()

    def follow(self, marks: Mapping[str, bool]) -> Model:
        """The model after ``marks``: whether each episode was a seizure, in the order of marking."""
        kept = {path.stem for path in self._examples.glob("*.npz")}
        own = {episode: mark for episode, mark in marks.items() if file_name(episode) in kept}
        if self._marks is not None and list(own.items()) == list(self._marks.items()):
            return self._model
        examples = {episode: example for episode in own if (example := self._load(episode))}
        judged = [(example, own[episode]) for episode, example in examples.items()]
        model, followed = corrected(self._first, judged, self._threshold)
        outcomes = dict(zip(examples, followed, strict=True))
        earlier = self._marks or {}
        changes = [f"the mark on {episode} was taken back" for episode in earlier if episode not in own]
        changes += [
            f"{episode} is marked {str(mark).lower()}" + _OUTCOMES[outcomes.get(episode)]
            for episode, mark in own.items()
            if earlier.get(episode) != mark
        ]
        # No model is used before it is on record.
        path = self._record(model, "; ".join(changes) or "the monitor has started", own, outcomes)
        log.info(
            "%s: the early model is %s (%s): %s. No ictal or preset rule has changed.",
            *(self._name, model.id, path, "; ".join(changes[-3:]) or "no mark has changed it"),
        )
        self._marks, self._model = own, model
        return model

    def _record(self, model: Model, why: str, marks: dict[str, bool], outcomes: dict[str, bool]) -> Path:
        path = self._folder / f"{model.id}.toml"
        config = self._config.model_copy(update={"measures": self._config.measures | {EARLY_MODEL: model}})
        notes = f"Model {model.id}, from model {self._first.id} and the marks that updates.jsonl lists."
        write_whole(path, config_text(detection_table(config), notes).encode())
        line = {
            "version": VERSION,
            "time": iso_time(clock.unix_time()),
            "subject": self._name,
            "model": model.id,
            "previous": self._model.id,
            "first": self._first.id,
            "change": why,
            "marks": [{"episode": e, "mark": m, "learnt": outcomes.get(e, False)} for e, m in marks.items()],
        }
        with (self._folder / "updates.jsonl").open("a", encoding="ascii") as file:
            print(json.dumps(line), file=file, flush=True)
            os.fsync(file.fileno())
        return path

    def _path(self, episode: str) -> Path:
        return self._examples / f"{file_name(episode)}.npz"

    def _load(self, episode: str) -> Example | None:
        with (
            suppress(ValueError, TypeError, EOFError, BadZipFile),
            self._path(episode).open("rb") as file,
            np.load(file, allow_pickle=False) as arrays,
        ):
            return Example(**arrays)
        return None


def _threshold_in(config: Config) -> float:
    """The score at which the model raises an early alert. The user may have moved it from 1."""
    conditions = (c for rule in config.rules.values() if rule.kind == "early" for c in rule.conditions)
    thresholds = (c.above or 0.0 for c in conditions if c.measure == EARLY_MODEL and c.scale == "absolute")
    return min((each for each in thresholds if each > 0), default=1.0)


_OUTCOMES = {
    True: "",
    False: ", but is not learnt, since it goes against the seizures and background that the model knows",
    None: ", but is not learnt, since its stored example is damaged",
}
