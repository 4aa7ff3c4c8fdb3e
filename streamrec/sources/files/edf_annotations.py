"""The annotations of an EDF+ or BDF+ file, and the times of its data records."""

import math
import re
from dataclasses import dataclass, field
from typing import BinaryIO

from streamrec.sources.files.edf_header import EdfHeader, decode
from streamrec.sources.recording import Annotation

# A time-stamped annotation list: onset, perhaps a duration, then texts that each end in byte 20.
_LIST = re.compile(rb"([+-]\d{1,12}(?:[.,]\d*)?)(?:\x15(\d{0,12}(?:[.,]\d+)?)\.?)?\x14([^\0]*)")
# Writers round the times of records, some to the millisecond.
_ROUNDING_S = 0.002


@dataclass
class Timeline:
    """What the annotation signals say.

    Attributes:
        first_s: The first record's onset after the header's start time. Stream time counts from it.
        jumps: Each record that does not follow on from the one before, with its onset in stream time.
        disordered: How many records have no time, or one that cannot be right.
    """

    first_s: float = 0.0
    jumps: list[tuple[int, float]] = field(default_factory=list)
    disordered: int = 0
    annotations: list[Annotation] = field(default_factory=list)


def read_timeline(file: BinaryIO, header: EdfHeader, records: int) -> Timeline:
    """Go through the annotation signals of the first ``records`` records."""
    timeline = Timeline()
    signals = [signal for signal in header.signals if signal.holds_annotations]
    expected = shift = 0.0
    # A file that says it has no gaps is believed, short of plain evidence.
    least_gap_s = _ROUNDING_S if header.discontinuous else max(header.record_s / 2, 0.1)
    for record in range(records if signals else 0):
        lists = []
        for signal in signals:
            file.seek(header.size + record * header.record_size + signal.start)
            lists += _LIST.findall(file.read(signal.per_record * header.width))
        # A record's time is the onset of its first list, whose first text is empty.
        onset = _seconds(lists[0][0]) if lists and lists[0][2][:1] in b"\x14" else math.nan
        if record == 0 and not math.isnan(onset):
            timeline.first_s, shift = onset, -onset
        if math.isnan(onset) or onset + shift < expected - _ROUNDING_S:
            timeline.disordered += 1
            if header.discontinuous and not math.isnan(onset):
                shift = expected - onset
        else:
            if onset + shift > expected + least_gap_s:
                timeline.jumps.append((record, onset + shift))
            expected = onset + shift
        expected += header.record_s
        timeline.annotations += [
            Annotation(round(_seconds(start) + shift, 9), _seconds(duration), decode(text))
            for start, duration, texts in lists
            for text in texts.split(b"\x14")
            if text.strip()
        ]
    if not header.discontinuous and len(timeline.jumps) > max(records / 2, 2):
        timeline.disordered, timeline.jumps = len(timeline.jumps), []
    timeline.annotations.sort(key=lambda annotation: annotation.onset)
    return timeline


def _seconds(text: bytes) -> float:
    return float(text.replace(b",", b".") or 0)
