"""The offline analysis of one recording."""

import heapq
import json
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from streamrec.alert import Alert
from streamrec.detection.settings import Config
from streamrec.episode import episodes_of
from streamrec.errors import InputError, PluginError, require
from streamrec.offline.features_file import FeaturesWriter
from streamrec.offline.labels.events_file import format_events
from streamrec.offline.labels.lookup import find_labels
from streamrec.offline.reading_log import ReadingLog
from streamrec.offline.stamp import Stamp, SubjectResult, digest_of, key_of, read_stamp, stamp_path
from streamrec.offline.subject_recordings import FilePlan, SubjectRecording, read_together, unwatched
from streamrec.offline.subject_run import SubjectRun
from streamrec.offline.tasks import Progress, Task
from streamrec.reading import Reading
from streamrec.runtime.atomic_files import drafts, publish
from streamrec.runtime.open_files import raise_file_limit
from streamrec.sources.recording import Annotation, Recording
from streamrec.text import file_name
from streamrec.version import __version__

Render = Callable[[Recording, Config, Sequence[Reading], Sequence[Alert], Sequence[Annotation] | None], str]
RenderIndex = Callable[[str, Sequence[SubjectResult]], str]


@dataclass(frozen=True)
class Analysed:
    """What was found for each subject, where it was written, and whether an earlier run had done that."""

    subjects: list[SubjectResult]
    remarks: list[str]
    base: Path
    skipped: bool


@dataclass(frozen=True)
class Analysis(Task[Analysed]):
    """Writes ``base_alerts.jsonl``, and for each subject the events, and on request features and report.

    Attributes:
        render: Makes a subject's report, and the page that lists several.
        taken: Other recordings' output names that begin as this one's do.
    """

    base: Path
    plan: FilePlan
    features: bool = False
    render: tuple[Render, RenderIndex] | None = None
    taken: tuple[str, ...] = ()

    def run(self, progress: Progress) -> Analysed:
        with closing(DraftAnalysis(self)) as draft:
            if draft.finished:
                return draft.finished
            draft.begin([None] * len(draft.open()))
            draft.measure(progress)
            for run in draft.runs:
                run.finish()
            return draft.publish()


class DraftAnalysis:
    """An analysis in its steps: ``open``, ``begin``, ``measure``, ``publish`` and ``close``.

    Args:
        series: A digest of the files with which this one is joined.

    Attributes:
        finished: The result of an earlier run that this one would only repeat.
        runs: One for each subject.
    """

    def __init__(self, task: Analysis, series: str | None = None) -> None:
        if task.render:
            check_report_packages()
        self._task, self._stack, item = task, ExitStack(), task.item
        # Opening can be slow, so a finished recording is opened only for the labels of its report.
        exists = item.path is not None and item.path.exists()
        self._opened = task.plan.open(item) if task.render or not exists else None
        self._content, changes = item.signature()
        self._earlier = earlier = read_stamp(task.base)
        grounds = [__version__, asdict(task.plan), self._content, changes, *task.plugins()]
        self._series = series
        self._key = key_of([*grounds, series] if series else grounds)
        self._doubts: list[str] = []
        self._own_labels = [self._labels(part) for part in self.open()] if task.render else []
        self._labels_key = key_of([own and [asdict(label) for label in own] for own in self._own_labels])
        self._valid = _still_valid(earlier, task.base.parent, self._key, task.render and self._labels_key)
        self.runs: list[SubjectRun] = []
        self.finished: Analysed | None = None
        if earlier and self._valid:
            paths, kept = self._paths([subject.stem for subject in earlier.subjects])
            if all(path.name in self._valid for path in paths.values()):
                remarks = earlier.remarks + self._doubts + kept
                self.finished = Analysed(earlier.subjects, remarks, task.base, skipped=True)

    def open(self) -> list[SubjectRecording]:
        """Each subject's recording."""
        self._opened = self._opened or self._task.plan.open(self._task.item)
        parts, self._told = self._opened
        return parts

    def begin(
        self, earlier: Sequence[SubjectRun | None], gap_s: float = 0, notes: Iterable[str] = ()
    ) -> None:
        """Give each subject a detector: a new one, or that of its ``earlier`` run."""
        parts, name = self.open(), self._task.base.name
        self._told += dict.fromkeys(notes)
        for part, stem, before in zip(parts, self._stems(parts), earlier, strict=True):
            self.runs.append(SubjectRun(part, stem, name, before, gap_s))
            self._stack.callback(self.runs[-1].close)

    def measure(self, progress: Progress) -> None:
        """Pass the samples through the detectors."""
        raise_file_limit()
        self._folder = folder = self._stack.enter_context(
            drafts(stamp_path(self._task.base).with_suffix(".part"))
        )
        with ExitStack() as features:
            for run in self.runs:
                if self._task.features:
                    file = (folder / f"{run.stem}_features.csv").open("w", encoding="utf-8", newline="")
                    run.features = FeaturesWriter(features.enter_context(file), run.config.outputs())
                if self._task.render:
                    run.readings = ReadingLog(self._stack.enter_context(tempfile.TemporaryFile(dir=folder)))
            run_of = {run.part: run for run in self.runs}
            read_together(list(run_of), lambda part, block: run_of[part].update(block), progress)

    def publish(self) -> Analysed:
        """Write the outputs, once no run can get further alerts."""
        task, runs, earlier, folder, told = self._task, self.runs, self._earlier, self._folder, self._told
        paths, kept = self._paths([run.stem for run in runs])
        self._write()
        for run in runs:
            remarks = run.remarks if run.has_watched else [*run.remarks, unwatched(run.part)]
            told += [f"{run.part.name}: {remark}" if runs[1:] else remark for remark in remarks]
        failures = dict.fromkeys(text for run in runs for text in run.failures.values())
        ours = [task.base.parent / Path(name).name for name in _names(earlier)]
        ours = [path for path in ours if earlier and earlier.wrote(path)]
        stamp = Stamp(
            source=task.item.source,
            content=self._content,
            # A plug-in that failed may work next time, so such a run does not count as finished.
            key="" if failures else self._key,
            labels=self._labels_key if task.render or earlier is None else earlier.labels,
            outputs=self._valid | {path.name: str(digest_of(folder / name)) for name, path in paths.items()},
            replaced={path.name: str(digest_of(path)) for path in ours},
            counts=Counter(alert.kind for run in runs for alert in run.alerts if alert.phase == "start"),
            remarks=told,
            overrides=replace(task.plan.openings[0][0], channels=None),
            folder=task.item.folder.as_posix(),
            series=self._series,
            subjects=[run.result() for run in runs],
        )
        # The stamp goes first. It counts only once the files match it, and none is ever without one.
        (folder / "stamp").write_text(json.dumps(stamp.model_dump()), encoding="ascii")
        publish(folder / "stamp", stamp_path(task.base))
        for name, path in paths.items():
            publish(folder / name, path)
        for path in ours:
            if path.name not in stamp.outputs:
                path.unlink(missing_ok=True)
        if failures:
            raise PluginError(f"{' '.join(failures)} The results that were written lack that measure.")
        return Analysed(
            stamp.subjects, [*told, *dict.fromkeys(self._doubts), *kept], task.base, skipped=False
        )

    def close(self) -> None:
        """Remove the drafts."""
        self._stack.close()

    def _labels(self, part: SubjectRecording) -> list[Annotation] | None:
        try:
            labels = find_labels(self._task.item, part, self._doubts)
        except InputError as error:
            self._doubts.append(f"The report shows no labels. {error}")
            return None
        self._doubts += labels.remarks if labels else ()
        return labels.annotations() if labels else None

    def _stems(self, parts: Sequence[SubjectRecording]) -> list[str]:
        """How each subject's outputs begin. Some file systems take A and a for one name."""
        if len(parts) == 1:
            return [self._task.base.name]
        stems: list[str] = []
        for part in parts:
            stem = f"{self._task.base.name}_{file_name(part.name)}"
            while stem.casefold() in map(str.casefold, (*self._task.taken, *stems)) or read_stamp(
                self._task.base.parent / stem
            ):
                stem += "_"
            stems.append(stem)
        return stems

    def _paths(self, stems: Sequence[str]) -> tuple[dict[str, Path], list[str]]:
        """Where each draft is published, and what to say of files that are kept instead of replaced."""
        names = [f"{self._task.base.name}_alerts.jsonl", *(f"{stem}_events.tsv" for stem in stems)]
        if self._task.features:
            names += [f"{stem}_features.csv" for stem in stems]
        if self._task.render:
            names += [f"{stem}_report.html" for stem in (*stems, self._task.base.name)]
        earlier = self._earlier
        paths, kept = {name: self._task.base.with_name(name) for name in names}, []
        for stem in stems:
            events = paths[f"{stem}_events.tsv"]
            if events.is_symlink() or (events.exists() and not (earlier and earlier.wrote(events))):
                paths[events.name] = instead = events.with_name(f"{stem}_detected_events.tsv")
                kept.append(
                    f"{events.name} may hold labels, so it is kept. Detections are in {instead.name}."
                )
        return paths, kept

    def _write(self) -> None:
        def write(name: str, text: str) -> None:
            (self._folder / name).write_bytes(text.encode(errors="replace"))

        runs, render, name = self.runs, self._task.render, self._task.base.name
        for position, run in enumerate(runs):
            seizures, part = episodes_of(run.alerts, "ictal"), run.part
            write(f"{run.stem}_events.tsv", format_events(seizures, part.duration_s, part.info.start_time))
            if render and run.readings is not None:
                page = render[0](part, run.config, run.readings, run.alerts, self._own_labels[position])
                write(f"{run.stem}_report.html", page)
        if render and runs[1:]:
            write(
                f"{name}_report.html", render[1](runs[0].part.whole.info.name, [run.result() for run in runs])
            )
        alerts = heapq.merge(*(run.alerts for run in runs), key=lambda alert: alert.t)
        write(f"{name}_alerts.jsonl", "".join(f"{alert.to_json()}\n" for alert in alerts))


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


def check_report_packages() -> None:
    """Refuse a report that could not be drawn. It is drawn last, so a night's analysis would be lost."""
    for package in ("matplotlib", "timescoring"):
        require(package, "plot", "The report")
