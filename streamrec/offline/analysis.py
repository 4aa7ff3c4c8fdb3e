"""The offline analysis of one recording."""

import json
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from streamrec.alert import Alert
from streamrec.detection.detector import Detector
from streamrec.detection.settings import Config, load_config
from streamrec.episode import episodes_of
from streamrec.errors import InputError, PluginError
from streamrec.offline.features_file import FeaturesWriter
from streamrec.offline.inputs import Reader, remarks, unwatched
from streamrec.offline.labels.events_file import format_events
from streamrec.offline.labels.lookup import find_labels
from streamrec.offline.reading_log import ReadingLog
from streamrec.offline.stamp import Stamp, digest_of, key_of, read_stamp, stamp_path
from streamrec.offline.tasks import Progress, Task, pieces
from streamrec.reading import Reading
from streamrec.runtime.atomic_files import drafts, publish
from streamrec.sources.recording import Annotation, Recording
from streamrec.version import __version__

Render = Callable[[Recording, Config, Sequence[Reading], Sequence[Alert], Sequence[Annotation] | None], str]


@dataclass(frozen=True)
class Analysed:
    """The episodes of each kind, the files that hold them, and whether an earlier run had made those."""

    counts: dict[str, int]
    remarks: list[str]
    base: Path
    skipped: bool


@dataclass(frozen=True)
class Analysis(Task[Analysed]):
    """Writes ``base_alerts.jsonl`` and ``base_events.tsv``, and on request the features and the report."""

    base: Path
    config: dict[str, Any]
    reader: Reader
    features: bool = False
    render: Render | None = None

    def run(self, progress: Progress) -> Analysed:
        # Opening can be slow, so a finished recording is opened only for the labels of its report.
        recording = self.reader.open(self.item) if self.render or not self._exists() else None
        labels, doubts = self._labels(recording) if recording and self.render else (None, [])
        content, changes = self.item.signature()
        key = key_of([__version__, self.config, self.reader.settings(), content, changes, *self.plugins()])
        labels_key = key_of([asdict(label) for label in labels] if labels is not None else None)
        earlier = read_stamp(self.base)
        paths = self._paths(earlier, doubts)
        valid = _still_valid(earlier, self.base.parent, key, labels_key if self.render else None)
        if earlier and all(path.name in valid for path in paths.values()):
            return Analysed(earlier.counts, earlier.remarks + doubts, self.base, skipped=True)

        recording = recording or self.reader.open(self.item)
        with drafts(stamp_path(self.base).with_suffix(".part")) as folder:
            alerts, told, failures = self._write(recording, labels, folder, progress)
            ours = [self.base.parent / Path(name).name for name in _names(earlier)]
            ours = [path for path in ours if earlier and earlier.wrote(path)]
            stamp = Stamp(
                source=self.item.source,
                content=content,
                # A plug-in that failed may work next time, so such a run does not count as finished.
                key="" if failures else key,
                labels=labels_key if self.render or earlier is None else earlier.labels,
                outputs=valid | {path.name: str(digest_of(folder / kind)) for kind, path in paths.items()},
                replaced={path.name: str(digest_of(path)) for path in ours},
                counts=Counter(alert.kind for alert in alerts if alert.phase == "start"),
                remarks=told,
            )
            # The stamp goes first. It counts only once the files match it, and none is ever without one.
            (folder / "stamp").write_text(json.dumps(dict(stamp)), encoding="ascii")
            publish(folder / "stamp", stamp_path(self.base))
            for kind, path in paths.items():
                publish(folder / kind, path)
        for path in ours:
            if path.name not in stamp.outputs:
                path.unlink(missing_ok=True)
        if failures:
            raise PluginError(f"{' '.join(failures)} The results that were written lack that measure.")
        return Analysed(stamp.counts, told + doubts, self.base, skipped=False)

    def _exists(self) -> bool:
        return self.item.path is not None and self.item.path.exists()

    def _labels(self, recording: Recording) -> tuple[list[Annotation] | None, list[str]]:
        try:
            labels = find_labels(self.item, recording)
        except InputError as error:
            return None, [f"The report shows no labels. {error}"]
        return (None, []) if labels is None else (labels.annotations(), list(labels.remarks))

    def _paths(self, earlier: Stamp | None, doubts: list[str]) -> dict[str, Path]:
        kinds = ["alerts.jsonl", "events.tsv"]
        kinds += ["features.csv"] * self.features + ["report.html"] * bool(self.render)
        paths = {kind: self.base.with_name(f"{self.base.name}_{kind}") for kind in kinds}
        events = paths["events.tsv"]
        if events.is_symlink() or (events.exists() and not (earlier and earlier.wrote(events))):
            paths["events.tsv"] = self.base.with_name(f"{self.base.name}_detected_events.tsv")
            doubts.append(
                f"{events.name} may hold labels, so it is kept. Detections are in {paths['events.tsv'].name}."
            )
        return paths

    def _write(
        self, recording: Recording, labels: list[Annotation] | None, folder: Path, progress: Progress
    ) -> tuple[list[Alert], list[str], list[str]]:
        config, info = load_config(self.config), recording.info
        detector = Detector(
            info.fs, info.labels, config, name=info.name, start_time=info.start_time, run=self.base.name
        )
        alerts: list[Alert] = []
        failures: dict[str, str] = {}
        with ExitStack() as stack:
            keepers: list[FeaturesWriter | ReadingLog] = []
            if self.features:
                file = stack.enter_context((folder / "features.csv").open("w", encoding="utf-8", newline=""))
                keepers.append(FeaturesWriter(file, config.outputs()))
            if self.render:
                readings = ReadingLog(stack.enter_context(tempfile.TemporaryFile(dir=folder)))
                keepers.append(readings)
            for block in pieces(recording, progress):
                alerts += detector.update(block.samples, index=block.index, time=block.time)
                for reading in detector.readings:
                    failures.update(reading.failures)
                    for keeper in keepers:
                        keeper.append(reading)
            alerts += detector.finish("The recording ended.")
            if self.render:
                page = self.render(recording, config, readings, alerts, labels)
                (folder / "report.html").write_bytes(page.encode(errors="replace"))
        events = format_events(episodes_of(alerts, "ictal"), recording.duration_s, info.start_time)
        (folder / "events.tsv").write_bytes(events.encode())
        (folder / "alerts.jsonl").write_bytes("".join(f"{alert.to_json()}\n" for alert in alerts).encode())
        told = remarks(recording)
        if not detector.has_watched:
            told.append(unwatched(recording))
        return alerts, told, list(failures.values())


def _names(stamp: Stamp | None) -> list[str]:
    return list(stamp.outputs | stamp.replaced) if stamp else []


def _still_valid(stamp: Stamp | None, folder: Path, key: str, labels_key: str | None) -> dict[str, str]:
    """The digests of the outputs that are in place and that this run would write no differently."""
    if stamp is None or stamp.key != key:
        return {}
    return {
        name: digest
        for name, digest in stamp.outputs.items()
        if digest_of(folder / name) == digest
        and not (name.endswith("_report.html") and labels_key not in {None, stamp.labels})
    }
