"""The text files of the OpenBCI GUI."""

import re
from dataclasses import replace

from streamrec.sources.files.tables import plain
from streamrec.sources.files.tables.columns import TIMING, Column, Columns
from streamrec.sources.files.tables.layout import Layout

# Cyton with Daisy, Cyton and Ganglion.
_CHANNEL_COUNTS = (16, 8, 4)
_NOT_EXG = "not EEG: an accelerometer or auxiliary input"


def describe(layout: Layout) -> Columns | None:
    """The columns, where the table is OpenBCI's."""
    titles, header = "\n".join(layout.titles).casefold(), layout.header or []
    exg = [bool(re.fullmatch(r"e[xe]g channel \d+", name.casefold())) for name in header]
    if not (any(exg) or ("openbci raw" in titles and not header)):
        return None
    table = plain.describe(layout)
    if any(exg):
        columns = [
            replace(column, unit=column.unit or "uV") if is_exg else replace(column, left_out=_NOT_EXG)
            for column, is_exg in zip(table.columns, exg, strict=True)
        ]
        return replace(table, columns=columns)

    # Early versions name no columns: the sample index, the channels, other inputs, and perhaps times.
    inputs = [at for at, column in enumerate(table.columns) if at and not column.left_out]
    stated = re.search(r"number of channels\W+(\d+)", titles)
    count = int(stated[1]) if stated else next((n for n in _CHANNEL_COUNTS if n <= len(inputs)), len(inputs))
    columns = [Column("Sample Index", left_out=TIMING)]
    for at, column in enumerate(table.columns[1:], start=1):
        other = Column(f"column {at + 1}", left_out=column.left_out or _NOT_EXG)
        columns.append(Column(f"ch{at}", "uV") if at <= count else other)
    note = f"The file does not count its channels. From its {layout.width} columns, {count} are taken as EEG."
    time = None if table.time == 0 else table.time
    return replace(table, columns=columns, time=time, counter=0, notes=() if stated else (note,))
