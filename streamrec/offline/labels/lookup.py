"""Finding a recording's labelled seizures."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path

from streamrec.episode import Span, union
from streamrec.errors import InputError
from streamrec.offline.inputs import Input
from streamrec.offline.labels.chb_summary import read_summary
from streamrec.offline.labels.events_file import EventRow, read_events
from streamrec.offline.labels.seizure_words import names_seizure, seizure_spans
from streamrec.offline.stamp import read_stamp
from streamrec.sources.recording import Annotation, Recording

log = logging.getLogger(__name__)

# Lengths are rounded, and an EDF file is padded to whole records.
_SLACK_S = 2.0


@dataclass(frozen=True)
class Labels:
    """The seizures of one recording, in order, with where they were read and what is doubtful."""

    seizures: list[Span]
    origin: str
    remarks: tuple[str, ...] = ()

    def annotations(self) -> list[Annotation]:
        """The seizures as annotations."""
        return [Annotation(start, end - start, "seizure") for start, end in self.seizures]


def find_labels(item: Input, recording: Recording) -> Labels | None:
    """From an events file beside it, else a CHB-MIT summary, else its own annotations; or None."""
    if path := item.path:
        for base in dict.fromkeys([path.with_name(item.stem), path.with_suffix("")]):
            stamp = read_stamp(base)
            for events in (base.with_name(f"{base.name}_events.{suffix}") for suffix in ("tsv", "TSV")):
                if events.is_file():
                    # What `analyze` wrote beside a recording is the detector's answer, not the truth.
                    if stamp and stamp.wrote(events):
                        break
                    return _of_events(read_events(events), events.name, recording)
        for summary in sorted(path.parent.glob("[!.]*[sS]ummary.[tT][xX][tT]")):
            if (spans := read_summary(summary).get(path.name.lower())) is not None:
                return _within(spans, summary.name, recording)
    spans = seizure_spans(recording.annotations)
    return _within(spans, "its annotations", recording) if spans or path is None else None


def place_events(path: Path, recording: Recording, *, alone: bool) -> Labels:
    """The seizures of an events file that may span several recordings, placed by the clock.

    Without a clock on both sides the times are the recording's own, so it must be ``alone``.
    """
    events = read_events(path)
    start = recording.info.start_time
    marks = [(event.annotation, event.started()) for event in events if names_seizure(event.annotation.text)]
    if marks and (start is None or not all(started for _, started in marks)):
        if not alone:
            raise InputError(
                f"The rows of {path} cannot be placed in several recordings without a dateTime for each row "
                "and a start time in each recording. Pass one recording, or put an events file beside each."
            )
        return _of_events(events, path.name, recording)
    placed = [
        replace(
            note, onset=note.onset + (started - start.replace(tzinfo=start.tzinfo or UTC)).total_seconds()
        )
        for note, started in marks
        if started and start
    ]
    inside = [(max(a, 0.0), b) for a, b in seizure_spans(placed) if b > 0 and a < recording.duration_s]
    return _within(inside, path.name, recording)


def count_seizures(path: Path) -> int:
    """How many seizures an events file marks."""
    return len(seizure_spans(event.annotation for event in read_events(path)))


def check_placed(path: Path, marked: int, placed: int) -> None:
    """Warn if some seizures of an events file lie outside the recordings. Raise if all do."""
    if marked and not placed:
        raise InputError(
            f"By its dateTime, no seizure of {path} falls in the recordings. Pass the recordings that were "
            "marked, or put n/a for dateTime if the onsets count from the start of the one recording."
        )
    if placed < marked:
        log.warning("The recordings hold %d of the %d seizures in %s.", placed, marked, path)


def _of_events(events: Sequence[EventRow], origin: str, recording: Recording) -> Labels:
    remarks = []
    texts = dict.fromkeys(event.annotation.text for event in events)
    if others := [text for text in texts if not names_seizure(text) and text.lower() != "bckg"]:
        remarks.append(f"In {origin}, these are not taken as seizures: {', '.join(map(repr, others[:8]))}.")
    stated = next((event.recording_s for event in events if event.recording_s), recording.duration_s)
    if abs(stated - recording.duration_s) > _SLACK_S:
        remarks.append(f"{origin} is for {stated:g} s, but the recording lasts {recording.duration_s:g} s.")
    return _within(seizure_spans(event.annotation for event in events), origin, recording, remarks)


def _within(spans: list[Span], origin: str, recording: Recording, remarks: Sequence[str] = ()) -> Labels:
    length = recording.duration_s
    for start, _ in spans:
        if start >= length:
            raise InputError(
                f"A seizure in {origin} starts at {start:g} s, but the recording ends at {length:g} s. "
                "Check that the two belong together, and that the times are seconds from the start."
            )
    return Labels(union((max(a, 0.0), min(max(b, 0.0), length)) for a, b in spans), origin, tuple(remarks))
