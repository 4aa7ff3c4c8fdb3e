"""What a monitor is to watch: sources with their configs, under names of their own."""

import logging
from collections.abc import Container, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from itertools import count
from math import inf

from streamrec.channels import Overrides, left_out
from streamrec.detection.detector import Detector
from streamrec.detection.settings import Config, StreamSettings, load_config
from streamrec.errors import InputError
from streamrec.monitor.live_sources import check_room, is_live, open_live
from streamrec.sources.playback import Playback
from streamrec.sources.source import Source, SourceFinder
from streamrec.text import printable, user_path

log = logging.getLogger(__name__)

MAX_STREAMS = 1024


@dataclass(frozen=True, eq=False)
class Bed:
    """A source, or a finder of sources, and the config that applies."""

    source: Source | SourceFinder
    config: Config


def open_ward(
    sources: Sequence[str],
    config: str = "scalp",
    *,
    sensitivity: float | None = None,
    channels: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    fs: float | None = None,
    unit: str | None = None,
    speed: float | None = None,
) -> list[Bed]:
    """The beds of ``sources`` and of the ``[[streams]]`` in ``config``. Nothing is connected to yet.

    An entry's own ``channels``, ``labels``, ``fs`` and ``unit`` come before those given here. ``speed``
    applies to recordings. It is 1 by default, and may be infinite.
    """
    load = cache(lambda name: load_config(name, sensitivity=sensitivity))
    if "" in sources:
        raise InputError("A source is empty. Give lsl://NAME, mqtt://HOST:PORT/TOPIC, sim://demo or a file.")
    # Validation would refuse a file name that is not valid Unicode.
    entries = [StreamSettings.model_construct(source=source) for source in sources]
    entries += load(config).streams
    if not entries:
        raise InputError(
            "There is nothing to monitor. Give a source (lsl://NAME, mqtt://HOST:PORT/TOPIC, sim://demo "
            "or a file), or a config that lists [[streams]]."
        )
    if len(entries) > MAX_STREAMS:
        raise InputError(f"One monitor takes {MAX_STREAMS} streams, not {len(entries)}. Start several.")
    check_room(entry.source for entry in entries)
    common = Overrides(channels, fs, unit, labels)
    beds = [
        Bed(_open(entry, _overrides(entry, common), speed), load(entry.config or config)) for entry in entries
    ]
    recordings = [(bed.source.recording, bed.config) for bed in beds if isinstance(bed.source, Playback)]
    if not recordings and speed is not None:
        raise InputError("--speed can only apply to files and sim://. A live stream comes at its own pace.")
    for recording, settings in recordings:
        try:
            Detector(recording.info.fs, recording.info.labels, settings)
        except InputError as error:
            raise InputError(f"{recording.info.name}: {error}") from None
    _name_apart(entries, beds)
    return beds


def free_name(name: str, taken: Container[str]) -> str:
    """``name``, numbered where it is taken.

    >>> free_name("bed", {"bed", "bed-2"})
    'bed-3'
    """
    return next(new for n in count(1) if (new := name if n == 1 else f"{name}-{n}") not in taken)


def absolute(source: str) -> str:
    """``source`` in a spelling that does not depend on the working folder."""
    return source if "://" in source else str(user_path(source).absolute())


def _overrides(entry: StreamSettings, common: Overrides) -> Overrides:
    try:
        return Overrides(
            entry.channels or common.channels,
            entry.fs or common.fs,
            entry.unit or common.unit,
            entry.labels or common.labels,
        )
    except InputError as error:
        raise InputError(f"In [[streams]], {str(error).removeprefix('--')}") from None


def _open(entry: StreamSettings, overrides: Overrides, speed: float | None) -> Source | SourceFinder:
    if is_live(entry.source):
        return open_live(entry.source, name=entry.name, **asdict(overrides))
    # A monitor of live streams starts sooner without the file readers.
    from streamrec.sources.files import open_recording

    recording = open_recording(entry.source, **asdict(overrides))
    name = entry.name or printable(recording.info.name)
    for note in recording.notes:
        log.warning("%s: %s", name, note)
    if recording.skipped and not overrides.channels:
        log.info("%s: left out: %s", name, "; ".join(left_out(recording.skipped)))
    return Playback(recording, speed=None if speed == inf else 1.0 if speed is None else speed, name=name)


def _name_apart(entries: Sequence[StreamSettings], beds: Sequence[Bed]) -> None:
    taken: set[str] = set()
    for entry in entries:
        if entry.name in taken:
            raise InputError(f"Two streams are named {entry.name!r}. Give each its own name.")
        if entry.name:
            taken.add(entry.name)
    seen: set[tuple[object, ...]] = set()
    for entry, bed in zip(entries, beds, strict=True):
        if entry.name:
            continue
        name = bed.source.name
        if (key := (absolute(entry.source), entry.config, entry.channels)) in seen:
            raise InputError(
                f"The source {name!r} is given twice. Give it once, or name each in [[streams]]."
            )
        seen.add(key)
        bed.source.name = free_name(name, taken)
        taken.add(bed.source.name)
        if bed.source.name != name:
            log.warning("Two sources are called %s. Alerts call the later one %s.", name, bed.source.name)
