"""Learning from marks while the monitor runs."""

import logging
import sqlite3
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from streamrec.alert import Alert
from streamrec.detection.model import EARLY_MODEL, Model
from streamrec.detection.settings import Config
from streamrec.detection.subjects import Subject
from streamrec.detection.training import Example
from streamrec.errors import InputError, require
from streamrec.monitor.model_versions import ModelVersions
from streamrec.offline.labels.dashboard_marks import STORE_FILE
from streamrec.reading import Floats
from streamrec.review.store import Store
from streamrec.runtime.disk_thread import DiskThread
from streamrec.sinks.sink import Signal, Sink
from streamrec.status import MonitorStatus

log = logging.getLogger(__name__)

_KEPT_S = 180.0
_BEFORE_S = (60.0, 10.0)
_ONSET_S = 6.0
_DURING_S = 30.0
_MOST_BEFORE = 25


def check_learnable(subjects: Sequence[Subject]) -> None:
    """Refuse a monitor in which no subject has a model to go on from."""
    without = [subject for subject in subjects if EARLY_MODEL not in subject.config().models()]
    if len(without) == len(subjects):
        raise InputError(
            "--learn goes on from a learnt model, and the config has none. Monitor with --record DIR --web, "
            "mark the alerts, and run `streamrec learn DIR --out SUBJECT.toml`. Then pass that as --config."
        )
    if without:
        log.warning("%d of the subjects have no learnt model, so their marks teach nothing.", len(without))


@dataclass
class _Subject:
    """``waiting`` has each alert whose example is not complete, with the time at which it will be."""

    versions: ModelVersions
    steps: deque[tuple[float, Floats]]
    waiting: dict[str, tuple[Alert, float]] = field(default_factory=dict)


class Learner(Sink):
    """Keeps the features around each early and ictal alert, and corrects the early model by their marks.

    It reads the marks from the dashboard's store, so those of earlier runs count as they now stand.

    Args:
        state: The monitor's state folder.

    Attributes:
        use_model: Called with a subject's full name and its model.
    """

    wants_signal = True

    def __init__(self, state: Path) -> None:
        super().__init__("learning")
        require("tomli_w", "evaluate", "--learn")
        self.use_model: Callable[[str, Model], None] = lambda name, model: None
        self._store: Store | None = None
        self._path, self._root = state / STORE_FILE, state / "models"
        self._thread = DiskThread("learning")
        self._subjects: dict[str, _Subject] = {}
        self._seen: tuple[int, int] | None = None
        # An alert can overtake its subject's first signal.
        self._ahead: deque[Alert] = deque(maxlen=256)

    async def alert(self, alert: Alert) -> None:
        """Begin or end an example."""
        if alert.kind not in {"early", "ictal"}:
            return
        if (subject := self._subjects.get(alert.full_name)) is None:
            self._ahead.append(alert)
        elif alert.phase == "start":
            subject.waiting[alert.episode] = alert, alert.t + _DURING_S
        elif alert.episode in subject.waiting:
            start, until = subject.waiting[alert.episode]
            subject.waiting[alert.episode] = start, min(until, alert.t)
            await self._keep_examples(subject)

    async def signal(self, signal: Signal) -> None:
        """Remember the latest features."""
        name, config = signal.info.name, signal.config
        if not (isinstance(config, Config) and EARLY_MODEL in config.models()):
            return
        if is_new := name not in self._subjects:
            steps: deque[tuple[float, Floats]] = deque(maxlen=round(_KEPT_S / config.hop_s))
            self._subjects[name] = _Subject(ModelVersions(self._root, name, config), steps)
        subject = self._subjects[name]
        subject.steps.extend(
            (reading.t, reading.features[EARLY_MODEL].ravel().astype(np.float32))
            for reading in signal.readings
        )
        if is_new:
            self._seen = None
            for alert in [alert for alert in self._ahead if alert.full_name == name]:
                await self.alert(alert)
            await self._follow_marks()
        await self._keep_examples(subject)

    async def status(self, status: MonitorStatus) -> None:
        """Look for new marks."""
        await self._follow_marks()

    async def close(self) -> None:
        """Keep what there is of the last alerts."""
        for subject in self._subjects.values():
            await self._keep_examples(subject, now=True)
        if self._store:
            await self._thread.run(self._store.close)
        self._thread.close()

    async def _keep_examples(self, subject: _Subject, *, now: bool = False) -> None:
        for start, until in list(subject.waiting.values()):
            if subject.steps and (now or subject.steps[-1][0] >= until):
                del subject.waiting[start.episode]
                self._seen = None
                try:
                    await self._thread.run(_keep, subject.versions, list(subject.steps), start, until)
                except (OSError, InputError) as error:
                    log.error("A mark on the alert %s will teach nothing. %s", start.episode, error)

    async def _follow_marks(self) -> None:
        try:
            models, self.problem = await self._thread.run(self._models), ""
        except (OSError, sqlite3.Error, InputError) as error:
            models, self.problem = {}, f"Marks are not learnt, and the models stay as they are. {error}"
        for name, model in models.items():
            self.use_model(name, model)

    def _models(self) -> dict[str, Model]:
        """Each subject's model, or nothing if no mark can have changed."""
        self._store = self._store or Store(self._path)
        status = self._path.stat()
        if (status.st_mtime_ns, status.st_size) == self._seen:
            return {}
        marks = self._store.verdicts()
        models = {name: subject.versions.follow(marks) for name, subject in self._subjects.items()}
        self._seen = status.st_mtime_ns, status.st_size
        return models


def _keep(versions: ModelVersions, steps: list[tuple[float, Floats]], start: Alert, until: float) -> None:
    t, features = map(np.array, zip(*steps, strict=True))

    def between(first: float, last: float) -> Floats:
        # Alerts round their times.
        rows: Floats = features[(t >= first - 1e-6) & (t <= last + 1e-6)]
        return rows

    before = between(start.onset - _BEFORE_S[0], start.onset - _BEFORE_S[1])
    onset = between(start.onset, min(start.t, start.onset + _ONSET_S))
    thinned = before[:: 1 + len(before) // _MOST_BEFORE]
    versions.keep(start.episode, Example(thinned, onset, between(start.onset, until)))
