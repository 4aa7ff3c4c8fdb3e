"""The measures of a whole recording, reduced to a fixed number of columns."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from streamrec.detection.settings import Config
from streamrec.figures.shown_measures import ruled_measures
from streamrec.reading import Floats, Reading

_MAX_COLUMNS = 900
_MAX_MEASURES = 8
_UNKNOWN = np.full(1, np.nan)


@dataclass(frozen=True, eq=False)
class Trend:
    """One measure by column. ``low`` and ``high`` span every step and channel; the rest are medians."""

    name: str
    value: Floats
    baseline: Floats
    threshold: Floats
    low: Floats
    high: Floats


class Trends:
    """Takes readings one by one, in memory that does not grow with their number.

    Attributes:
        column_s: The time that a column spans: a whole number of steps.
        watched_s: By column, the time in which a seizure could have been found.
    """

    def __init__(self, duration_s: float, config: Config) -> None:
        self._hop_s = config.hop_s
        names, models = list(ruled_measures(config) or config.outputs()), config.models()
        # A model's rule comes after the preset's, and its score is what the config was made for.
        self._names = [name for at, name in enumerate(names) if at < _MAX_MEASURES or name in models]
        self.column_s = self._hop_s * max(1, ceil(duration_s / self._hop_s / _MAX_COLUMNS))
        columns = max(1, ceil(duration_s / self.column_s))
        self.watched_s = np.zeros(columns)
        self._columns = np.full((len(self._names), 5, columns), np.nan)
        self._column = 0
        self._open: list[Floats] = []

    def update(self, reading: Reading) -> None:
        """Take the next reading."""
        column = min(int((reading.t - self._hop_s / 2) / self.column_s), len(self.watched_s) - 1)
        if column != self._column:
            self._close_column()
            self._column = column
        numbers = np.full((len(self._names), 3, len(reading.channels)), np.nan)
        for row, name in enumerate(self._names):
            for layer, table in enumerate((reading.values, reading.baselines, reading.thresholds)):
                numbers[row, layer] = table.get(name, _UNKNOWN)
        self._open.append(numbers)
        if reading.watched:
            self.watched_s[column] += self._hop_s

    def measures(self) -> list[Trend]:
        """Each measure that a rule uses."""
        self._close_column()
        return [Trend(name, *rows) for name, rows in zip(self._names, self._columns, strict=True)]

    def _close_column(self) -> None:
        if not self._open:
            return
        # NaN sorts last, so the known values of each row come first.
        ordered = np.sort(np.concatenate(self._open, axis=2), axis=2)
        known = np.sum(~np.isnan(ordered), axis=2, keepdims=True)
        medians = np.take_along_axis(ordered, known // 2, axis=2)[:, :, 0]
        highest = np.take_along_axis(ordered, known - 1, axis=2)[:, 0]
        self._columns[:, :, self._column] = np.hstack([medians, ordered[:, 0, :1], highest])
        self._open = []
