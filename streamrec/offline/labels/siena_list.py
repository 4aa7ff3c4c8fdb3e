"""The ``Seizures-list-PNnn.txt`` files of the Siena corpus, which were typed by hand.

Their slips are read as they were meant: the letter O in a name, a space in a time, an end that is an hour
out, and a start that the EDF header contradicts.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from streamrec.episode import Span
from streamrec.errors import InputError
from streamrec.offline.labels.written_times import DAY_S
from streamrec.sources.recording import Recording
from streamrec.text import read_text, stream_time

_KEY = re.compile(r"(registration|seizure)? ?(start|end) time")
_TIME = re.compile(r"(?<![\d.:])(\d ?\d|\d)[.:]([0-5]\d)[.:]([0-5]\d)(?!\d)")
_HOUR_S = 3600
_SLACK_S = 2


@dataclass
class _Registration:
    """Times of day in seconds. ``edges`` are the seizures' starts and ends, in the list's order."""

    limits: dict[str, int] = field(default_factory=dict)
    edges: list[tuple[str, int]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def is_siena_list(text: str) -> bool:
    """Whether a text that begins so is such a list."""
    return bool(re.search(r"(?i)registration\s+start\s+time\s*:", text))


def read_siena_list(path: Path, name: str, recording: Recording) -> tuple[list[Span], list[str]] | None:
    """The seizures of the file called ``name`` and what was doubtful, or None if it is not listed."""
    listed = _registrations(path)
    # PN01-1.edf is listed as PN01.edf, and PN11-1.edf as PN11-.edf.
    entry = listed.get(_key(name)) or listed.get(_key(name).removesuffix("-1"))
    if entry is None:
        return None
    if [edge for edge, _ in entry.edges] != ["start", "end"] * max(len(entry.edges) // 2, 1):
        raise InputError(f"{path}: {name} needs a start time and then an end time for each seizure.")
    origin, length, spans = _origin(path, entry, recording), recording.duration_s, []
    for (_, start), (_, end) in zip(entry.edges[::2], entry.edges[1::2], strict=True):
        onset, duration = (start - origin) % DAY_S, (end - start) % DAY_S
        if duration >= _HOUR_S and onset + duration > length + _SLACK_S:
            duration %= _HOUR_S
            entry.remarks.append(
                f"the end at {stream_time(end)} is outside the recording, and is taken as a slip for "
                f"{stream_time((start + duration) % DAY_S)}"
            )
        spans.append((onset, onset + duration))
    return spans, entry.remarks


def _key(name: str) -> str:
    # Some names have the letter O for a zero.
    return name.lower().replace(" ", "").removesuffix(".edf").rstrip("-").replace("o", "0")


def _registrations(path: Path) -> dict[str, _Registration]:
    listed: dict[str, _Registration] = {}
    entry = None
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        key, _, value = (" ".join(part.split()) for part in line.lower().partition(":"))
        if key == "file name":
            entry = listed.setdefault(_key(value), _Registration())
        elif found := _KEY.fullmatch(key):
            times = list(_TIME.finditer(value))
            if entry is None or not times:
                raise InputError(
                    f"{path}, line {number}: cannot use {line.strip()[:80]!r}. "
                    "Write a time like 19.58.36, under its 'File name:' line."
                )
            # Of a clinical and an electric onset, the EEG shows the second.
            time = next((t for t in times if re.match(r"\W*electr", value[t.end() :])), times[0])
            if times[1:]:
                entry.remarks.append(f"line {number} gives several times, and {time[0]} is used")
            seconds = int(time[1].replace(" ", "")) * _HOUR_S + int(time[2]) * 60 + int(time[3])
            if found[1] == "registration":
                entry.limits[found[2]] = seconds
            else:
                entry.edges.append((found[2], seconds))
    return listed


def _origin(path: Path, entry: _Registration, recording: Recording) -> float:
    """When the recording starts: by the list, unless the list's own end bears out the file's header."""
    start, listed = recording.info.start_time, entry.limits.get("start")
    own = None if start is None else start.hour * _HOUR_S + start.minute * 60 + start.second
    if listed is None or own is None:
        if (known := own if listed is None else listed) is None:
            raise InputError(f"{path} has no 'Registration start time' for this recording. Add one.")
        return known
    if abs(own - listed) <= _SLACK_S:
        return listed
    by_header = abs((entry.limits.get("end", listed) - own) % DAY_S - recording.duration_s) <= _SLACK_S
    entry.remarks.append(
        f"the registration starts at {stream_time(listed)}, but the recording at {stream_time(own)}. "
        f"Seizures are counted from {stream_time(own if by_header else listed)}"
    )
    return own if by_header else listed
