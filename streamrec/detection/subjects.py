"""Which channels of a stream are whose, and with which config each subject is watched."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from streamrec.channels import Overrides, WherePresent, find_channel, position_of
from streamrec.detection.detector import Detector
from streamrec.detection.settings import Config, ConfigLike, StreamSettings, SubjectSettings, load_config
from streamrec.stream import StreamInfo, SubjectId
from streamrec.text import absolute, free_name

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Subject:
    """One person or animal, as the user asked for it.

    Attributes:
        table: Its config as plain tables, which can be sent to another process.
        name: None where it is named as its stream.
        channels: In any spelling. None for all that the stream delivers.
        stream: The name of its ``[[streams]]`` entry, in place of the source's own.
        entry: The position of that entry.
        per_channel: Whether it stands for one subject on each channel, until ``expand`` knows the labels.
        listed: False where only a recorded file names it, and neither the config nor an option.
    """

    table: dict[str, Any]
    name: str | None = None
    channels: tuple[str, ...] | None = None
    group: str | None = None
    stream: str | None = None
    entry: int | None = None
    per_channel: bool = False
    listed: bool = True

    def config(self) -> Config:
        """Its config, validated anew at each call."""
        return load_config(self.table)

    def id_on(self, source_name: str) -> SubjectId:
        """What its alerts call it."""
        stream = self.stream or source_name
        return SubjectId(stream, self.name or stream, self.group)

    def part_of(self, info: StreamInfo) -> tuple[StreamInfo, list[int]]:
        """The description of its own channels, and their columns in the stream's blocks."""
        wanted = self.channels or info.labels
        columns = list(dict.fromkeys(position_of(label, info.labels) for label in wanted))
        owner, labels = self.id_on(info.name), tuple(info.labels[column] for column in columns)
        return replace(info, name=owner.full_name, labels=labels, owner=owner), columns


def new_detector(info: StreamInfo, config: Config, *, run: str = "", dated: bool = False) -> Detector:
    """The detector of the subject that ``info`` describes. If ``dated``, its alerts go by the start time."""
    owner = info.owner or SubjectId(info.name, info.name)
    return Detector(
        info.fs,
        info.labels,
        config,
        name=owner.stream,
        subject=owner.subject,
        group=owner.group,
        unit=info.unit,
        start_time=info.start_time if dated else None,
        run=run,
    )


class SubjectList:
    """The subjects that a config and a command's options ask for. Every config is loaded here, once.

    Attributes:
        config: The config itself.
        whole: A whole source as one subject.
        default: The subjects of a source that no ``[[streams]]`` entry names.
        by_entry: The subjects of each ``[[streams]]`` entry.
    """

    def __init__(
        self,
        config: ConfigLike = "scalp",
        *,
        sensitivity: float | None = None,
        channels: Sequence[str] | None = None,
        per_channel: bool = False,
    ) -> None:
        self.config = load_config(config, sensitivity=sensitivity)
        self._load = cache(lambda name: self.config if name is None else load_config(name))
        self._sensitivity, self._per_channel = sensitivity, per_channel
        self._channels = None if channels is None else tuple(channels)
        self.whole = Subject(detection_table(self.config), channels=self._channels)
        self.default = self._subjects(StreamSettings(source="any"), None)
        self.by_entry = [self._subjects(entry, at) for at, entry in enumerate(self.config.streams)]
        if channels and self.config.subjects and all(s.channels != self._channels for s in self.default):
            log.warning("--channels is not used, since each of the config's subjects names its own.")
        lists = (self.default, *self.by_entry)
        for pair in dict.fromkeys(pair for subjects in lists for pair in _shared_channels(subjects)):
            log.warning("The subjects %r and %r both have the channel %r, so both get its alerts.", *pair)

    def listed(self, entry: StreamSettings) -> tuple[SubjectSettings, ...]:
        """The entry's own list of subjects, else that of its config, else that of the whole config."""
        return entry.subjects or self._load(entry.config_name).subjects or self.config.subjects

    def _subjects(self, entry: StreamSettings, position: int | None) -> list[Subject]:
        channels = entry.channels or self._channels
        whole = Subject(self._table(entry), None, channels, entry.group, entry.name, position)
        subjects = [
            replace(
                whole,
                table=self._table(own) if own.config_name else self._table(entry, own.sensitivity),
                name=own.name,
                channels=own.channels or channels,
                group=own.group or entry.group,
            )
            for own in self.listed(entry)
        ]
        if self._per_channel or entry.per_channel:
            subjects.append(replace(whole, per_channel=True))
        return subjects or [whole]

    def _table(
        self, own: StreamSettings | SubjectSettings, sensitivity: float | None = None
    ) -> dict[str, Any]:
        chosen = self._sensitivity or sensitivity or own.sensitivity
        return detection_table(load_config(self._load(own.config_name), sensitivity=chosen))


def _shared_channels(subjects: Sequence[Subject]) -> Iterator[tuple[str, str, str]]:
    """Two names and a channel that both list. That is more often a slip than a common reference."""
    owners: dict[str, str] = {}
    for subject in subjects:
        for label in subject.channels or ():
            if subject.name and (first := owners.setdefault(label.casefold(), subject.name)) != subject.name:
                yield first, subject.name, label


def detection_table(config: Config) -> dict[str, Any]:
    """``config`` as tables, without its lists of streams and subjects."""
    return config.model_copy(update={"streams": (), "subjects": ()}).to_table()


def channels_to_open(subjects: Sequence[Subject]) -> Sequence[str] | None:
    """What to ask a source for. None stands for all its EEG."""
    if len(subjects) == 1:
        return subjects[0].channels
    if any(subject.channels is None for subject in subjects):
        return None
    # One subject's missing channel must not keep the others from being watched.
    return WherePresent(label for subject in subjects for label in subject.channels or ())


def by_connection(
    subjects: Sequence[Subject], entries: Sequence[StreamSettings], common: Overrides
) -> list[tuple[str, Overrides, list[Subject]]]:
    """Each source to open, how, and the subjects that it feeds. Entries share what they read alike."""
    by_entry: dict[int, list[Subject]] = {}
    for subject in subjects:
        by_entry.setdefault(subject.entry or 0, []).append(subject)
    shared: dict[object, tuple[str, Overrides, list[Subject]]] = {}
    for position, own in by_entry.items():
        source, how = entries[position].source, entries[position].overrides(common)
        # Which channels count as all the EEG is known only to a connection that asks for just those.
        key = (absolute(source), how.fs, how.unit, tuple(how.labels or ()), channels_to_open(own) is None)
        shared.setdefault(key, (source, how, []))[2].extend(own)
    return [
        (source, replace(how, channels=channels_to_open(own)), own) for source, how, own in shared.values()
    ]


def expand(subjects: Sequence[Subject], labels: Sequence[str]) -> list[Subject]:
    """``subjects``, with each ``per_channel`` one replaced by one for each channel that none has yet."""
    expanded = []
    for subject in subjects:
        if not subject.per_channel:
            expanded.append(subject)
            continue
        listed = [other for other in subjects if other.entry == subject.entry and not other.per_channel]
        taken = {label for other in listed for label in _spelled(other.channels, labels)}
        names = {other.name for other in listed if other.name}
        for label in _spelled(subject.channels, labels):
            if label not in taken:
                name = free_name(label, names)
                names.add(name)
                expanded.append(replace(subject, name=name, channels=(label,), per_channel=False))
    return expanded


def _spelled(wanted: Sequence[str] | None, labels: Sequence[str]) -> list[str]:
    """``wanted`` as the stream spells them. One that it lacks is kept, so that it is reported."""
    found = ((label, find_channel(label, labels)) for label in wanted or labels)
    return list(dict.fromkeys(label if at is None else labels[at] for label, at in found))
