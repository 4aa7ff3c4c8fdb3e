"""What makes a recording quick to page through, made once and kept in the state folder.

That is each subject's overview, and a copy of the samples where a format can be read only from its start.
"""

import io
import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, astuple, dataclass
from functools import lru_cache
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from streamrec.channels import Overrides
from streamrec.detection.subjects import Subject
from streamrec.errors import InputError
from streamrec.offline.batch import run_batch
from streamrec.offline.inputs import Input
from streamrec.offline.stamp import key_of
from streamrec.offline.subject_recordings import SubjectRecording, read_together, split
from streamrec.offline.tasks import Progress, Task
from streamrec.review.overview import Overview, OverviewMaker
from streamrec.review.timeline import ReviewedRecording
from streamrec.runtime.atomic_files import drafts, publish, write_whole
from streamrec.runtime.open_files import raise_file_limit
from streamrec.runtime.state import state_folder
from streamrec.sources.files.file_recording import FileRecording, Stretch
from streamrec.sources.recording import Annotation
from streamrec.stream import Block, StreamInfo

log = logging.getLogger(__name__)

_LONG_S = 4 * 3600.0
# Part of each file's name, so that another version makes its own.
_INDEX_VERSION = 1


class _InPlace:
    """One subject's samples, read from the recording itself."""

    def __init__(self, part: SubjectRecording, whole: FileRecording) -> None:
        self.info, self.annotations, self._part, self._whole = part.info, part.annotations, part, whole

    def between(self, first: int, stop: int) -> Iterator[Block]:
        return map(self._part.pick, self._whole.between(first, stop))


class _Copy:
    """One subject's samples, read from their copy."""

    def __init__(self, path: Path, labels: tuple[str, ...]) -> None:
        about = json.loads(path.with_suffix(".json").read_bytes())
        self.info = StreamInfo("", about["fs"], labels, about["unit"])
        self.annotations = tuple(Annotation(*fields) for fields in about["annotations"])
        self._path, self._stretches = path, [Stretch(*fields) for fields in about["stretches"]]

    def between(self, first: int, stop: int) -> Iterator[Block]:
        width = len(self.info.labels)
        for stretch in (each for each in self._stretches if each.index < stop and each.end > first):
            part = stretch.part(max(first, stretch.index), min(stop, stretch.end))
            samples = np.fromfile(self._path, np.float32, part.count * width, offset=4 * part.row * width)
            yield Block(part.index, samples.reshape(-1, width))


def samples_of(recording: ReviewedRecording) -> _InPlace | _Copy:
    """The samples of a recording that is indexed, or that the recorder wrote."""
    copy = _path(recording, recording.channels, ".samples")
    if copy.exists():
        return _copied(copy, recording.channels)
    part = _parts(recording)[recording.subjects.index(recording.channels)]
    if not _is_seekable(part):
        # The state folder was cleared meanwhile.
        BuildIndex(recording.item, recording).run(lambda share: None)
        return _copied(copy, recording.channels)
    assert isinstance(part.whole, FileRecording)
    return _InPlace(part, part.whole)


def overview_of(recording: ReviewedRecording) -> Overview | None:
    """The overview as far as it has been made."""
    path = _path(recording, recording.channels, ".npz")
    return _load(path, path.stat().st_mtime_ns)[0] if path.exists() else None


def is_indexed(recording: ReviewedRecording) -> bool:
    """Whether the overview reaches the recording's end."""
    path = _path(recording, recording.channels, ".npz")
    return path.exists() and _load(path, path.stat().st_mtime_ns)[1] >= recording.duration_s - 0.5


def index_all(recordings: Sequence[ReviewedRecording], jobs: int = 1) -> None:
    """Index those that are not, with a progress bar. One that fails is logged, and has no strip."""
    present = [recording for recording in recordings if not recording.missing]
    if tasks := {r.item.source: BuildIndex(r.item, r) for r in present if not is_indexed(r)}:
        log.info("Recordings to index, once: %d.", len(tasks))
        try:
            run_batch(list(tasks.values()), jobs=jobs)
        except InputError as error:
            log.error("Failed: %s", error)
    # To open a long file can take seconds, which no page should wait for.
    for recording in present:
        if recording.duration_s > _LONG_S:
            with suppress(InputError):
                samples_of(recording)


@dataclass(frozen=True)
class BuildIndex(Task[None]):
    """Indexes every subject of a recording in one pass. Of a file that has grown, it reads the new part."""

    recording: ReviewedRecording

    def run(self, progress: Progress) -> None:
        recording, parts = self.recording, _parts(self.recording)
        makers = {part: OverviewMaker(part.info.fs) for part in parts}
        earlier = overview_of(recording) if recording.live else None
        if earlier and len(earlier.windows):
            # Its last window may have been incomplete.
            for block in samples_of(recording).between(
                int(earlier.windows[-1]) * makers[parts[0]].length, 2**62
            ):
                makers[parts[0]].update(block)
        else:
            self._read_all(makers, progress)
        for channels, (part, maker) in zip(recording.subjects, makers.items(), strict=True):
            made, file = maker.finish(), io.BytesIO()
            both = [(earlier.windows[:-1], earlier.values[:-1])] if earlier else []
            windows, values = map(np.concatenate, zip(*both, (made.windows, made.values), strict=True))
            np.savez(file, seconds=[made.window_s, part.duration_s], windows=windows, values=values)
            write_whole(_path(recording, channels, ".npz"), file.getvalue())

    def _read_all(self, makers: dict[SubjectRecording, OverviewMaker], progress: Progress) -> None:
        pairs = zip(makers, self.recording.subjects, strict=True)
        paths = {
            part: _path(self.recording, own, ".samples") for part, own in pairs if not _is_seekable(part)
        }
        stretches: dict[SubjectRecording, list[Stretch]] = {part: [] for part in paths}
        raise_file_limit()
        with drafts(_path(self.recording, (), ".part")) as folder:
            with ExitStack() as stack:
                copies = {
                    part: stack.enter_context((folder / p.name).open("wb")) for part, p in paths.items()
                }

                def take(part: SubjectRecording, block: Block) -> None:
                    makers[part].update(block)
                    if part in copies:
                        copies[part].write(block.samples.astype(np.float32).tobytes())
                        _extend(stretches[part], block)

                read_together(list(makers), take, progress)
            for part, path in paths.items():
                about = {
                    "fs": part.info.fs,
                    "unit": part.info.unit,
                    "annotations": list(map(astuple, part.annotations)),
                    "stretches": list(map(astuple, stretches[part])),
                }
                write_whole(path.with_suffix(".json"), json.dumps(about).encode())
                publish(folder / path.name, path)


def _extend(stretches: list[Stretch], block: Block) -> None:
    last = stretches[-1] if stretches else Stretch(0, -1, 0)
    if last.end == block.index:
        stretches[-1] = Stretch(last.row, last.index, last.count + len(block.samples))
    else:
        stretches.append(Stretch(last.row + last.count, int(block.index), len(block.samples)))


def _is_seekable(part: SubjectRecording) -> bool:
    return isinstance(part.whole, FileRecording) and part.whole.seekable


def _state_of(item: Input) -> tuple[int, ...]:
    status = item.path.stat() if item.path else None
    return (status.st_size, status.st_mtime_ns) if status else ()


def _path(recording: ReviewedRecording, channels: Sequence[str], suffix: str) -> Path:
    # The name of a recorded file tells it from all others, and stays while it grows.
    item = recording.item
    content = Path(item.source).name if recording.live else _content(item, _state_of(item))
    name = key_of([_INDEX_VERSION, content, asdict(recording.overrides), channels])[:32]
    return state_folder("review", "indexes") / f"{name}{suffix}"


@lru_cache(maxsize=8192)
def _content(item: Input, state: tuple[int, ...]) -> str:
    return f"{item.signature()[0]}{state[:1]}"


def _parts(recording: ReviewedRecording) -> list[SubjectRecording]:
    how = recording.overrides
    how = Overrides(None, how.fs, how.unit, how.labels and tuple(how.labels))
    return _opened(recording.item.source, _state_of(recording.item), how, recording.subjects)


@lru_cache(maxsize=32)
def _opened(
    source: str, state: tuple[int, ...], how: Overrides, subjects: tuple[tuple[str, ...], ...]
) -> list[SubjectRecording]:
    return split(source, how, [Subject({}, str(at), channels) for at, channels in enumerate(subjects)])


_copied = lru_cache(maxsize=32)(_Copy)


@lru_cache(maxsize=512)
def _load(path: Path, changed: int) -> tuple[Overview | None, float]:
    """The overview, and the seconds that it covers."""
    try:
        with np.load(path, allow_pickle=False) as file:
            window_s, duration_s = file["seconds"]
            return Overview(window_s, file["windows"], file["values"]), duration_s
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        return None, -1.0
