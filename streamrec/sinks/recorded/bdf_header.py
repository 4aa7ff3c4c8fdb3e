"""The header of a recorded BDF+ file."""

import math
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from urllib.parse import quote

import numpy as np

from streamrec.sinks.recorded.ranges import Floats
from streamrec.sources.files.edf_header import RECORDER_FORMAT, SIGNAL_FIELDS
from streamrec.stream import StreamInfo

LOWEST, HIGHEST = -(2**23), 2**23 - 1
ANNOTATION_BYTES = 384
RECORD_COUNT_OFFSET = 236

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@lru_cache(maxsize=64)
def record_shape(fs: float) -> tuple[int, float]:
    """Samples and seconds per record: at most about a second, and as near ``fs`` as the header can say.

    >>> record_shape(256), record_shape(487.5)
    ((256, 1.0), (468, 0.96))
    """
    if fs < 1:
        return 1, float(f"{1 / fs:.6g}")
    counts = np.arange(math.floor(fs), math.floor(fs / 2), -1)
    seconds = (counts / fs).round(6)
    best = np.argmin(np.abs(counts / seconds / fs - 1).round(12))
    return int(counts[best]), float(seconds[best])


def header_bytes(info: StreamInfo, limits: Floats, start: datetime, t: float) -> bytes:
    """The header of a file of one record, whose first sample is at stream time ``t``."""
    per_record, record_s = record_shape(info.fs)
    rows = [
        (short, "" if short == label else _encoded(label, 80), info.unit or "", _limit(-limit), _limit(limit))
        for short, label, limit in zip(_short_labels(info.labels), info.labels, limits, strict=True)
    ]
    signals: list[tuple[object, ...]] = [(*row, LOWEST, HIGHEST, "", per_record, "") for row in rows]
    signals.append(("BDF Annotations", "", "", -1, 1, LOWEST, HIGHEST, "", ANNOTATION_BYTES // 3, ""))
    date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}"
    fields: list[tuple[object, int]] = [
        ("BIOSEMI", 7),
        (f"{_encoded(info.name, 74) or 'X'} X X X", 80),
        (f"Startdate {date} X X streamrec-{RECORDER_FORMAT} t={t:.6f}", 80),
        (f"{start:%d.%m.%y%H.%M.%S}", 16),
        (256 * (len(signals) + 1), 8),
        ("BDF+C", 44),
        (1, 8),
        (f"{record_s:.7g}", 8),
        (len(signals), 4),
    ]
    for position, size in enumerate(SIGNAL_FIELDS.values()):
        fields += [(signal[position], size) for signal in signals]
    return b"\xff" + "".join(_ascii(str(value))[:size].ljust(size) for value, size in fields).encode()


def _limit(value: float) -> str:
    plain = np.format_float_positional(value, trim="-")
    return plain if len(plain) <= 8 else f"{value:.2g}"


def _ascii(text: str) -> str:
    return "".join(character if " " <= character <= "~" else "_" for character in text)


def _encoded(text: str, size: int) -> str:
    text = text[:size]
    while len(encoded := quote(text, errors="replace")) > size:
        text = text[:-1]
    return encoded


def _short_labels(labels: Sequence[str]) -> list[str]:
    """Distinct labels of 16 ASCII characters, none of which reads as the annotation signal."""
    taken, shorts = {"", "bdf annotations", "edf annotations"}, []
    for label in labels:
        short, number = _ascii(label).strip()[:16].strip(), 1
        while short.lower() in taken:
            number += 1
            short = f"{_ascii(label).strip()[: 15 - len(str(number))]}#{number}"
        taken.add(short.lower())
        shorts.append(short)
    return shorts
