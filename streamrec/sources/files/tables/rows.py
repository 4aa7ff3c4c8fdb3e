"""The samples of a table, a batch of rows at a time."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from streamrec.sources.files.file_recording import Values
from streamrec.sources.files.tables.cells import WHITESPACE, clock_seconds, line_batches, number, split
from streamrec.sources.files.tables.columns import LARGEST, Columns
from streamrec.sources.files.tables.layout import Layout, is_comment

# With decimal commas a point groups thousands, and must make the quick parser fail.
_FROM_DECIMAL_COMMAS = str.maketrans(",.", "._")
_FAULTS = {
    "text": "Cells that are not numbers are read as missing values",
    "empty": "Empty cells are read as missing values",
    "long": "Rows with too many cells are read as missing values",
    "no sample": "Rows that hold no sample are left out",
    "cut": "The file is truncated. Rows that are cut short are left out",
}


class RowReader:
    """Reads the columns ``wanted`` of every row that is a sample, whichever columns those are."""

    def __init__(self, path: Path, layout: Layout, columns: Columns, wanted: Sequence[int]) -> None:
        self._path = path
        self._layout = layout
        self._wanted = list(wanted)
        self._timing = {column for column in (columns.time, columns.counter) if column is not None}
        self._signals = columns.signals() or list(wanted)
        self._clock = columns.time if columns.time_is_text else None
        self._counts: Counter[str] = Counter()
        self._firsts: dict[str, str] = {}

    def batches(self) -> Iterator[Values]:
        """Rows by wanted columns."""
        line_number = 0
        with closing(line_batches(self._path)) as batches:
            lines = next(batches, None)
            while lines is not None:
                following = next(batches, None)
                skip = max(self._layout.skip - line_number, 0)
                values = self._parse(lines[skip:], line_number + skip + 1, last=following is None)
                line_number, lines = line_number + len(lines), following
                values[np.abs(values) > LARGEST] = np.nan
                if len(values):
                    yield values

    def notes(self) -> list[str]:
        """What was wrong with the rows read so far."""
        return [f"{_FAULTS[kind]}: {n}, first on {self._firsts[kind]}." for kind, n in self._counts.items()]

    def _parse(self, lines: list[str], first_number: int, *, last: bool) -> Values:
        filled = [line for line in lines if line.strip()]
        if not filled:
            return np.empty((0, len(self._wanted)))
        with suppress(ValueError):
            return self._parse_regular(filled)
        if len(lines) > 64:
            # Faults are few, so most of a batch that has one can still take the quick way.
            half = len(lines) // 2
            early = self._parse(lines[:half], first_number, last=last and not "".join(lines[half:]).strip())
            return np.concatenate([early, self._parse(lines[half:], first_number + half, last=last)])
        final = max(at for at, line in enumerate(lines) if line.strip()) if last else None
        rows = (self._parse_line(line, first_number + at, last=at == final) for at, line in enumerate(lines))
        return np.array([row for row in rows if row is not None]).reshape(-1, len(self._wanted))

    def _parse_regular(self, lines: list[str]) -> Values:
        """Raises ValueError unless every line is a sample with plain numbers."""
        separator = self._layout.separator
        spaced = separator == WHITESPACE
        lengths = {len(line.split()) if spaced else line.count(separator) + 1 for line in lines}
        if len(lengths) > 1 or len(split(lines[0].rstrip(f"{separator} "), separator)) > self._layout.width:
            raise ValueError("ragged")
        if self._layout.decimal == ",":
            if separator == ",":
                raise ValueError("quoted decimal commas")
            lines = "\n".join(lines).translate(_FROM_DECIMAL_COMMAS).split("\n")
        # The signals are parsed even where they are not wanted, since they decide which rows are samples.
        parsed = sorted({*self._wanted, *self._signals, *self._timing})
        converters: dict[int | str, Callable[[str], float]] = (
            {} if self._clock is None else {self._clock: _time}
        )
        values: Values = np.loadtxt(
            lines,
            delimiter=None if spaced else separator,
            comments=None,
            quotechar='"',
            usecols=parsed,
            converters=converters or None,
            ndmin=2,
        )
        if len(values) != len(lines) or any(is_comment(line) for line in lines if parsed[0]):
            raise ValueError("not one sample a line")
        return values[:, [parsed.index(column) for column in self._wanted]]

    def _parse_line(self, line: str, line_number: int, *, last: bool) -> list[float] | None:
        cells = split(line, self._layout.separator)
        missing = [math.nan] * len(self._wanted)
        if not any(cells) or is_comment(line):
            # pandas writes a missing value as "" where it is the only cell of its row.
            return missing if line == '""' and self._layout.width == 1 else None
        where = f"line {line_number}"
        if any(cells[self._layout.width :]):
            return self._fault("long", where, missing)
        if last and len(cells) < min(sum(map(bool, row)) for row in self._layout.rows[:2]):
            return self._fault("cut", where, None)
        cells += [""] * (self._layout.width - len(cells))
        values = {c: self._value(c, cells[c]) for c in {*self._wanted, *self._signals, *self._timing}}
        timed = any(values[column] is not None for column in self._timing)
        if all(values[column] is None for column in self._signals):
            only_timing = not any(cell for column, cell in enumerate(cells) if column not in self._timing)
            if not (timed and only_timing):
                return self._fault("no sample", where, None)
        elif not timed and any(re.fullmatch(r"\D+", cells[column]) for column in self._timing):
            # A row of totals or means, under its name.
            return self._fault("no sample", where, None)
        for column in self._wanted:
            if values[column] is None and column not in self._timing:
                cell = cells[column]
                self._fault("text" if cell else "empty", f"{where} ({cell[:20]!r})" if cell else where, None)
        return [math.nan if (value := values[column]) is None else value for column in self._wanted]

    def _value(self, column: int, cell: str) -> float | None:
        return clock_seconds(cell) if column == self._clock else number(cell, self._layout.decimal)

    def _fault(self, kind: str, where: str, row: list[float] | None) -> list[float] | None:
        self._counts[kind] += 1
        self._firsts.setdefault(kind, where)
        return row


def _time(cell: str) -> float:
    if (seconds := clock_seconds(cell)) is None:
        raise ValueError(cell)
    return seconds
