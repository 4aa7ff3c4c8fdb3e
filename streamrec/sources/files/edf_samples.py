"""The samples of an EDF or BDF file, a piece at a time.

Pieces are read and not mapped, since mapped pages stay resident.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import BinaryIO

import numpy as np

from streamrec.errors import InputError
from streamrec.sources.files.edf_header import EdfHeader, EdfSignal
from streamrec.sources.files.file_recording import Values
from streamrec.sources.files.stretches import Stretch

_LARGE_RECORD_BYTES = 1 << 18
# scipy's resampling filter reaches this many periods of the lower rate to either side.
_FILTER_REACH = 10


class SampleReader:
    """Reads ``signals`` at ``per_record`` samples a record."""

    def __init__(
        self,
        file: BinaryIO,
        header: EdfHeader,
        signals: Sequence[EdfSignal],
        per_record: int,
    ) -> None:
        self._file = file
        self._header = header
        self._signals = signals
        self._per_record = per_record
        self._held = range(0)
        self._records = np.empty((0, header.record_size), np.uint8)

    def read(self, piece: Stretch, within: Stretch) -> Values:
        """Samples by channels. Resampling looks to either side of ``piece``, but not beyond ``within``."""
        values = np.empty((len(self._signals), piece.count))
        for row, signal in zip(values, self._signals, strict=True):
            if signal.per_record == self._per_record:
                row[:] = self._physical(signal, piece.row, piece.row + piece.count)
            else:
                row[:] = self._resampled(signal, piece, within)
        return values.T

    def _resampled(self, signal: EdfSignal, piece: Stretch, within: Stretch) -> Values:
        from scipy.signal import resample_poly

        up, down = Fraction(self._per_record, signal.per_record).as_integer_ratio()
        # The two rates share a sample once a cycle: every `up` outputs and `down` inputs.
        margin = math.ceil(_FILTER_REACH / min(up, down))
        first = max(piece.row // up - margin, within.row // up)
        last = min(math.ceil((piece.row + piece.count) / up) + margin, -(-(within.row + within.count) // up))
        values = self._physical(signal, first * down, last * down)
        # The filter's phases differ slightly in gain, which would turn a DC offset into a tone.
        level = values.mean()
        resampled: Values = resample_poly(values - level, up, down, padtype="edge") + level
        return resampled[piece.row - first * up :][: piece.count]

    def _physical(self, signal: EdfSignal, start: int, stop: int) -> Values:
        data = self._bytes(signal, start * self._header.width, stop * self._header.width)
        if self._header.width == 2:
            digital = data.view("<i2")
        else:
            words = np.zeros((stop - start, 4), np.uint8)
            words[:, 1:] = data.reshape(-1, 3)
            digital = words.view("<i4")[:, 0] >> 8
        values: Values = digital * signal.gain + signal.offset
        if self._header.missing is not None:
            values[digital == self._header.missing] = np.nan
        return values

    def _bytes(self, signal: EdfSignal, start: int, stop: int) -> Values:
        """A range of the signal's bytes, as though its records lay end to end."""
        size, record_size = signal.per_record * self._header.width, self._header.record_size
        records = range(start // size, -(-stop // size))
        if record_size > _LARGE_RECORD_BYTES:
            spans = [(r, max(start - r * size, 0), min(stop - r * size, size)) for r in records]
            return np.concatenate([self._at(r * record_size + signal.start + a, b - a) for r, a, b in spans])
        if records[0] not in self._held or records[-1] not in self._held:
            data = self._at(records.start * record_size, len(records) * record_size)
            self._held, self._records = records, data.reshape(-1, record_size)
        own = self._records[:, signal.start : signal.start + size].ravel()
        return own[start - self._held.start * size : stop - self._held.start * size]

    def _at(self, offset: int, size: int) -> Values:
        self._file.seek(self._header.size + offset)
        data = self._file.read(size)
        if len(data) < size:
            raise InputError(f"{self._file.name} became shorter while it was read. Run the command again.")
        return np.frombuffer(data, np.uint8)
