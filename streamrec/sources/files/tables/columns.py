"""What the columns of a table mean."""

import re
from dataclasses import dataclass

import numpy as np

from streamrec.channel_types import reasons_to_skip
from streamrec.sources.files.file_recording import Values
from streamrec.sources.files.tables.cells import clock_seconds, number
from streamrec.sources.files.tables.layout import Layout

# Beyond float32, which samples are kept in.
LARGEST = 1e38
TIMING = "not EEG: a time or index column"

_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _-]?(?:rate|freq\w*)|\b(?:fs|srate|sfreq|abtastrate|time(?=:\d+Hz)))"
    r"[\s\"]*(?:[(\[_]\s*(?P<before>k?)Hz\s*[)\]]?)?[\s\":=,;|]*(?:eeg_)?"
    r"(?P<rate>\d+(?:\.\d+|,\d{1,2}(?!\d))?)(?!,?\d)[\s\",;]*(?P<after>k(?=Hz))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Column:
    """One column. ``left_out`` says why it is no EEG, where its label does not."""

    label: str
    unit: str = ""
    left_out: str | None = None


@dataclass(frozen=True)
class Columns:
    """A dialect's reading of a table.

    Attributes:
        time: The column of timestamps.
        time_is_text: Whether those are written as a clock shows them.
        seconds_per_tick: Their unit, where it is known.
        counter: The column in which the device counts its samples or packets.
        fs: The rate that the file states.
        nominal: The rates that the device can have.
    """

    columns: list[Column]
    time: int | None = None
    time_is_text: bool = False
    seconds_per_tick: float | None = None
    counter: int | None = None
    fs: float | None = None
    nominal: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()

    def signals(self) -> list[int]:
        """The columns that count as EEG."""
        reasons = reasons_to_skip([column.label for column in self.columns])
        return [at for at, column in enumerate(self.columns) if not (reasons[at] or column.left_out)]


def first_values(layout: Layout, column: int) -> Values:
    """The numbers at the top of a column."""
    values = (number(row[column], layout.decimal) for row in layout.rows)
    return np.array([value for value in values if value is not None and abs(value) < LARGEST])


def holds_clock_times(layout: Layout, column: int) -> bool:
    """Whether most of a column is times such as 12:00:53.329."""
    top = layout.rows[:20]
    return 2 * sum(clock_seconds(row[column]) is not None for row in top) > len(top)


def unix_tick(layout: Layout, column: int) -> float | None:
    """The unit in seconds, where a column holds Unix times between 2001 and 2096."""
    values = first_values(layout, column)
    middle = np.median(values) if len(values) else 0
    return next((tick for tick in (1.0, 1e-3, 1e-6, 1e-9) if 1e9 < middle * tick < 4e9), None)


def stated_rate(layout: Layout) -> float | None:
    """A rate such as "Sample Rate = 250 Hz" in the titles or the header."""
    for line in (*layout.titles, *(layout.header or ())):
        if (match := _RATE.search(line)) and (rate := float(match["rate"].replace(",", "."))):
            return rate * (1000 if match["before"] or match["after"] else 1)
    return None
