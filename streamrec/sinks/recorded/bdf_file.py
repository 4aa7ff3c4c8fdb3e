"""A BDF+ file that is whole after every write, so that a killed process leaves nothing to repair."""

import os
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import numpy as np

from streamrec.sinks.recorded.bdf_header import (
    ANNOTATION_BYTES,
    HIGHEST,
    LOWEST,
    RECORD_COUNT_OFFSET,
    header_bytes,
    record_shape,
)
from streamrec.sinks.recorded.owner import write_owner
from streamrec.sinks.recorded.ranges import Floats
from streamrec.sources.recording import Annotation
from streamrec.stream import StreamInfo
from streamrec.text import file_name, printable

_TEXT_BYTES = 120


class BdfFile:
    """One file of one stream. It appears with its first record. Every method that writes may raise OSError.

    Args:
        limits: Each channel's range to either side of 0.
        index: The stream index of the first sample.
        time: Its Unix time.
        number: Where the search for a free name begins.

    Attributes:
        path: None until the first record is written.
        per_record: Samples per record.
    """

    def __init__(
        self, folder: Path, info: StreamInfo, limits: Floats, *, index: int, time: float, number: int
    ) -> None:
        self.info, self.limits, self.index, self.number = info, limits, index, number
        self.path: Path | None = None
        self.per_record, self._record_s = record_shape(info.fs)
        self._folder = folder
        self._start = datetime.fromtimestamp(time, UTC)
        self._header = header_bytes(info, limits, self._start, index / info.fs)
        self._record_size = 3 * self.per_record * len(info.labels) + ANNOTATION_BYTES
        self._annotation_bytes: list[int] = []

    @property
    def end(self) -> int:
        """The stream index after the last sample written."""
        return self.index + len(self._annotation_bytes) * self.per_record

    @property
    def size(self) -> int:
        """The bytes written."""
        return len(self._header) + len(self._annotation_bytes) * self._record_size

    def append(self, record: Floats, annotations: Sequence[Annotation] = ()) -> None:
        """Write ``per_record`` samples by channels, with as many of ``annotations`` as there is room for."""
        records = len(self._annotation_bytes)
        lists = f"+{self._start.microsecond / 1e6 + records * self._record_s:.6f}\x14\x14\0".encode()
        for entry in map(self._encode, annotations):
            lists += entry if len(lists) + len(entry) <= ANNOTATION_BYTES else b""
        scaled = (record.T / self.limits[:, None] + 1) / 2 * (HIGHEST - LOWEST) + LOWEST
        digital = np.nan_to_num(scaled.round().clip(LOWEST + 1, HIGHEST), nan=LOWEST).astype("<i4", order="C")
        data = digital.view(np.uint8).reshape(-1, 4)[:, :3].tobytes() + lists.ljust(ANNOTATION_BYTES, b"\0")
        if self.path is None:
            self.path = self._create(self._header + data)
        else:
            try:
                self._write(self.path, {self.size: data, RECORD_COUNT_OFFSET: b"%-8d" % (records + 1)})
            except OSError:
                with suppress(OSError):
                    os.truncate(self.path, self.size)
                raise
        self._annotation_bytes.append(len(lists))

    def annotate(self, annotation: Annotation) -> bool:
        """Add an annotation to the latest record that has room for it. False where none has."""
        entry = self._encode(annotation)
        for record in reversed(range(len(self._annotation_bytes))):
            used = self._annotation_bytes[record]
            if self.path and used + len(entry) <= ANNOTATION_BYTES:
                record_end = len(self._header) + (record + 1) * self._record_size
                self._write(self.path, {record_end - ANNOTATION_BYTES + used: entry})
                self._annotation_bytes[record] += len(entry)
                return True
        return False

    def sync(self) -> None:
        """Have the file reach the disk."""
        if self.path:
            with suppress(FileNotFoundError), self.path.open("r+b") as file:
                os.fsync(file.fileno())

    def _encode(self, annotation: Annotation) -> bytes:
        """A time-stamped annotation list, for an annotation in stream seconds."""
        pace = self.info.fs * self._record_s / self.per_record
        onset = (annotation.onset - self.index / self.info.fs) * pace + self._start.microsecond / 1e6
        # Readers object to an annotation that rounding carries past the last sample.
        duration = f"\x15{max(annotation.duration * pace - 2e-6, 0):.6f}" if annotation.duration else ""
        text = printable(annotation.text).encode()[:_TEXT_BYTES].decode(errors="ignore")
        return f"{onset:+.6f}{duration}\x14{text}\x14\0".encode()

    @staticmethod
    def _write(path: Path, pieces: dict[int, bytes]) -> None:
        # Opened anew each time: a file that was deleted or moved shows as an error, and no handles pile up.
        with path.open("r+b") as file:
            for offset, data in pieces.items():
                file.seek(offset)
                file.write(data)

    def _create(self, data: bytes) -> Path:
        """Write ``data`` under a name that is free. The draft keeps other recorders from that name."""
        self._folder.mkdir(parents=True, exist_ok=True)
        numbers = count(self.number)
        while True:
            self.number = next(numbers)
            name = f"{file_name(self.info.name)}_{self._start:%Y%m%dT%H%M%SZ}_{self.number:04}.bdf"
            path, draft = self._folder / name, self._folder / f".{name}.part"
            try:
                draft.touch(exist_ok=False)
            except FileExistsError:
                continue
            try:
                if not os.path.lexists(path):
                    self._write(draft, {0: data})
                    if self.info.owner:
                        write_owner(path, self.info.owner, data)
                    return draft.rename(path)
            finally:
                draft.unlink(missing_ok=True)
