"""From a file to one recording for each subject in it, all read in one pass."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from streamrec.channels import Overrides, WherePresent, find_channel, left_out, listed
from streamrec.detection.subjects import Subject, SubjectList, by_connection, channels_to_open, expand
from streamrec.errors import InputError, suggest
from streamrec.offline.inputs import Input
from streamrec.offline.recording_part import RecordingPart
from streamrec.registry import MEASURES
from streamrec.runtime.cores import usable_cores
from streamrec.sinks.recorded.owner import read_owner
from streamrec.sources import files
from streamrec.sources.recording import Recording
from streamrec.stream import Block, SubjectId
from streamrec.text import free_name

# One update's readings are all held at once, so a long block of few channels is cut.
_PIECE_S = 60.0
# About a quarter of a detector's time is Python's, which threads cannot share.
_MOST_THREADS = 4


class SubjectRecording(RecordingPart):
    """The channels of ``whole`` that are ``subject``'s."""

    def __init__(self, whole: Recording, subject: Subject) -> None:
        super().__init__(whole, subject.id_on(whole.info.name))
        self.subject, self.is_named_part = subject, bool(subject.name and subject.channels)
        try:
            self.info, self._columns = subject.part_of(whole.info)
        except InputError as error:
            raise InputError(f"{self.id.full_name}: {error}") from None

    def blocks(self) -> Iterator[Block]:
        return map(self.pick, self.whole.blocks())

    def pick(self, block: Block) -> Block:
        """Its own channels of one of ``whole``'s blocks."""
        if self.info.labels == self.whole.info.labels:
            return block
        return replace(block, samples=block.samples.take(self._columns, axis=1))


def split(
    target: str, overrides: Overrides, subjects: Sequence[Subject], whole: Recording | None = None
) -> list[SubjectRecording]:
    """The recording of each subject in the file ``target``. ``whole`` is that file, if it is open."""

    def opened(channels: Sequence[str] | None) -> Recording:
        return files.open_recording(target, **asdict(replace(overrides, channels=channels)))

    whole = whole or opened(channels_to_open(subjects))
    subjects = expand(subjects, whole.info.labels)
    parts = []
    for subject in subjects:
        wanted = subject.channels or ()
        # Alone, a subject keeps its own rate, and a channel that is missing is looked for among all.
        alone = whole.mixed_rates or any(find_channel(label, whole.info.labels) is None for label in wanted)
        parts.append(
            SubjectRecording(opened(wanted) if alone and wanted and subjects[1:] else whole, subject)
        )
    return parts


def by_file(parts: Sequence[SubjectRecording]) -> dict[Recording, list[SubjectRecording]]:
    """The subjects that one pass over each opened file serves."""
    groups: dict[Recording, list[SubjectRecording]] = {}
    for part in parts:
        groups.setdefault(part.whole, []).append(part)
    return groups


def _has_plugin(part: SubjectRecording) -> bool:
    measures = part.subject.table.get("measures", {})
    return any(table["kind"] not in MEASURES.built_in for table in measures.values())


def read_together(
    parts: Sequence[SubjectRecording],
    take: Callable[[SubjectRecording, Block], None],
    progress: Callable[[float], None],
) -> None:
    """Have ``take`` called with each subject's samples, in order and in pieces of at most a minute.

    The subjects of one piece are taken on several threads at once, unless one has a plug-in's measure. Its
    instances may share state, and Ctrl-C could not stop one that hangs on another thread.
    """
    groups = by_file(parts)
    with ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS), "streamrec-subjects") as threads:
        for done, (whole, own) in enumerate(groups.items()):
            size = max(1, round(_PIECE_S * whole.info.fs))
            each = threads.map if own[1:] and not any(map(_has_plugin, own)) else map
            for block in whole.blocks():
                for start in range(0, len(block.samples), size):
                    time = None if block.time is None else block.time + start / whole.info.fs
                    piece = Block(block.index + start, block.samples[start : start + size], time)
                    list(each(take, own, [part.pick(piece) for part in own]))
                    progress((done + piece.end / max(whole.end, piece.end)) / len(groups))


@dataclass(frozen=True)
class FilePlan:
    """How one file is opened, and whose channels it holds. Make it with :func:`plan_for`.

    Attributes:
        openings: Its subjects, by how the file is read for them.
        rigs: The subjects of each source that the config divides. A file with their channels is theirs.
        unused: What to say if none of ``rigs`` applies.
        owner: Whose it is, if the recorder wrote it.
    """

    openings: list[tuple[Overrides, list[Subject]]]
    rigs: Sequence[list[Subject]] = ()
    unused: str = ""
    owner: SubjectId | None = None

    def open(self, item: Input) -> tuple[list[SubjectRecording], list[str]]:
        """The subjects' recordings, and what the user should know of how they were read."""
        parts = self._as_rig(item)
        remarks = [self.unused] if self.unused and not parts else []
        parts = parts or [
            part for how, subjects in self.openings for part in split(item.source, how, subjects)
        ]
        names = [part.name for part in parts]
        for part in parts:
            part.name = part.id.full_name if names.count(part.name) > 1 else part.name
        for part in parts:
            apart = [other for other in parts if set(other.info.labels) != set(part.info.labels)]
            part.others = {name for other in apart for name in (other.name, *other.info.labels)}
            part.others -= set(part.info.labels)
        used = {label for part in parts for label in part.info.labels}
        if skipped := [channel for channel in parts[0].skipped if channel.label not in used]:
            remarks.append(f"Left out: {'; '.join(left_out(skipped))}.")
        return parts, [*remarks, *dict.fromkeys(note for part in parts for note in part.notes)]

    def only(self, parts: list[SubjectRecording], name: str | None) -> list[SubjectRecording]:
        """Those of ``parts`` that ``--subject`` asks for. A recorded file was chosen by its owner."""
        if not name or self.owner:
            return parts
        if chosen := [part for part in parts if name in {part.name, part.id.full_name}]:
            return chosen
        raise InputError(f"It has no subject {name!r}. {suggest(name, [part.name for part in parts])}")

    def _as_rig(self, item: Input) -> list[SubjectRecording]:
        overrides = self.openings[0][0]
        wanted = [[label for subject in rig for label in subject.channels or ()] for rig in self.rigs]
        if not any(wanted):
            return split(item.source, overrides, self.rigs[0]) if self.rigs else []
        try:
            every = WherePresent(label for labels in wanted for label in labels)
            whole = files.open_recording(item.source, **asdict(replace(overrides, channels=every)))
        except InputError:
            # It has none of their channels, or it has a fault that the usual opening reports.
            return []
        found = [
            [find_channel(label, whole.info.labels) is not None for label in labels] for labels in wanted
        ]
        fitting = [rig for rig, has in zip(self.rigs, found, strict=True) if has and all(has)]
        fitting = fitting or [rig for rig, has in zip(self.rigs, found, strict=True) if any(has)]
        if fitting[1:]:
            names = listed([rig[0].stream or f"entry {(rig[0].entry or 0) + 1}" for rig in fitting])
            raise InputError(
                f"Its channels fit several sources in [[streams]]: those of {names}. "
                "Name the file as a source there, or pass a config with the subjects of one source."
            )
        return split(item.source, overrides, fitting[0], whole if channels_to_open(fitting[0]) else None)


def plan_for(item: Input, wanted: SubjectList, common: Overrides) -> FilePlan:
    """The subjects of the first that applies: entries that name the file, its recorded subject, the list."""
    entries = list(zip(wanted.config.streams, wanted.by_entry, strict=True))
    owner = read_owner(item.path) if item.path else None
    if own := [(entry, subjects) for entry, subjects in entries if _names(entry.source, item)]:
        named = _named_apart([subject for _, subjects in own for subject in subjects], item.stem)
        return FilePlan([how[1:] for how in by_connection(named, wanted.config.streams, common)], owner=owner)
    if owner and (recorded := _recorded(owner, wanted)):
        return FilePlan([(common, recorded)], owner=owner)
    sources: dict[str, list[Subject]] = {}
    for entry, subjects in entries:
        sources.setdefault(entry.source, []).extend(subjects)
    rigs = [
        rig for rig in sources.values() if _has_subjects(rig) and (channels_to_open(rig) or len(sources) == 1)
    ]
    unused = "No [[streams]] entry has it as its source, so their channels and configs are not applied to it."
    return FilePlan(
        [(common, wanted.default)],
        [] if _has_subjects(wanted.default) else [_named_apart(rig, item.stem) for rig in rigs],
        unused if entries else "",
        owner,
    )


def _has_subjects(subjects: Sequence[Subject]) -> bool:
    return len(subjects) > 1 or any(subject.name or subject.per_channel for subject in subjects)


def _names(source: str, item: Input) -> bool:
    if item.path is None or "://" in source:
        return source in {item.source, item.name}
    return Path(source).resolve() == item.path.resolve()


def _named_apart(subjects: list[Subject], stem: str) -> list[Subject]:
    """As a monitor does, number the entries after the first that have no name."""
    taken = {subject.stream for subject in subjects if subject.stream} | {stem}
    names = {}
    for entry in list(dict.fromkeys(subject.entry for subject in subjects if not subject.stream))[1:]:
        names[entry] = free_name(stem, taken)
        taken.add(names[entry])
    return [replace(subject, stream=names.get(subject.entry, subject.stream)) for subject in subjects]


def _recorded(owner: SubjectId, wanted: SubjectList) -> list[Subject]:
    """The subjects of a file that the recorder wrote for ``owner``. Empty where it is like any other."""
    entry = next((subjects for subjects in wanted.by_entry if subjects[0].stream == owner.stream), None)
    if owner == SubjectId(owner.stream, owner.stream):
        return entry or []
    subjects = entry or wanted.default
    if owner.subject != owner.stream:
        # The file holds one subject's channels, so the others on the list are not looked for.
        unnamed = [s for own in wanted.by_entry for s in own if not (entry or s.stream)]
        candidates = [*subjects, *unnamed]
        found = [s for s in candidates if s.name == owner.subject] or [s for s in candidates if s.per_channel]
        first = found[0] if found else replace(wanted.whole, listed=False)
        channels = None if first.per_channel else first.channels
        subjects = [replace(first, name=owner.subject, channels=channels, per_channel=False)]
    return [replace(each, stream=owner.stream, group=each.group or owner.group) for each in subjects]


def unwatched(recording: Recording) -> str:
    """What to say of a recording in which no rule could ever be judged."""
    return (
        f"Its {recording.samples / recording.info.fs:g} s of samples end within the detector's warm-up, "
        "or hold no usable signal, so no seizure could have been found."
    )
