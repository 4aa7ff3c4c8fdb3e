"""Small tables of text, however a spreadsheet or an editor has saved them."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from streamrec.errors import InputError
from streamrec.sources.files.tables.cells import decimal_marks, number
from streamrec.text import read_text

Row = tuple[int, dict[str, str]]


def read_rows(path: Path, required: Sequence[str]) -> tuple[list[str], list[Row]]:
    """The columns, and each row with its line number, under the first header that has ``required``.

    A column's name is kept in lower case, without spaces, underscores or a unit in brackets.
    """
    lines = read_text(path).split("\n")
    for start, line in enumerate(lines[:100]):
        for delimiter in "\t;,| ":
            header = [_column(cell.strip('" ')) for cell in _split(line, delimiter)]
            if set(required) <= set(header):
                return header, _rows(path, lines, start, header, delimiter)
    raise InputError(f"{path} has no header row with the columns {' and '.join(required)}.")


def _split(line: str, delimiter: str) -> list[str]:
    return line.split() if delimiter == " " else line.split(delimiter)


def _column(name: str) -> str:
    return re.sub(r"[\s_]|[(\[](s|sec|seconds)[)\]]", "", name.lower())


def _rows(path: Path, lines: list[str], start: int, header: list[str], delimiter: str) -> list[Row]:
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path} has two columns called {repeated[0]!r}. Remove one.")
    body = io.StringIO("\n".join(lines[start + 1 :]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for raw in reader:
            line, cells = start + 1 + reader.line_num, [cell.strip() for cell in raw]
            # A spreadsheet's #VALUE! is no comment.
            comment = cells and re.match(r"#(?![A-Z/\d]+[!?]?$)", cells[0])
            if not any(cells) or comment or list(map(_column, cells)) == header:
                continue
            if any(cells[len(header) :]) or any(delimiter in cell and "\n" in cell for cell in cells):
                raise InputError(
                    f"{path}, line {line}: the cells do not match the header's {len(header)} columns. "
                    "Look for a stray quote, and save the file with tabs between the columns."
                )
            rows.append((line, dict(zip(header, cells + [""] * len(header), strict=False))))
    except csv.Error as error:
        raise InputError(f"{path}, line {start + 1 + reader.line_num}: {error}.") from None
    return rows


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that some number among ``cells`` proves, if one does."""
    for cell in cells:
        point, comma = parse_number(cell, "."), parse_number(cell, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
    return None


def parse_number(cell: str, mark: str | None) -> float | None:
    """The number in ``cell``, or None. With no known decimal mark, 1,143 is not one: it may be either.

    >>> parse_number("1.143,5", ","), parse_number("1,143", "."), parse_number("1,143", None)
    (1143.5, 1143.0, None)
    """
    if mark is None and "," in cell:
        return None
    mark = mark or "."
    value = number(cell, mark) if mark in decimal_marks(cell) else None
    return value if value is not None and math.isfinite(value) else None
