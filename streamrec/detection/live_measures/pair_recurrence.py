"""Cross and joint recurrence quantification between channels."""

from abc import abstractmethod
from typing import Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from streamrec.detection.live_measures.base import Measure
from streamrec.detection.live_measures.pairs import PairTable
from streamrec.detection.live_measures.recurrence import MatrixSettings, mostly_tied
from streamrec.errors import InputError, suggest
from streamrec.measures.ring import RingBuffer
from streamrec.measures.rqa import small
from streamrec.measures.rqa.distances import LARGEST
from streamrec.measures.rqa.engine import EXTENDED, MEASURES, Engine
from streamrec.measures.rqa.histograms import count_lines, measures_of
from streamrec.measures.rqa.joint import JointCounter
from streamrec.measures.rqa.rows import blocks_of
from streamrec.measures.rqa.two_series import measure_cross
from streamrec.measures.rqa.window import rows_of
from streamrec.reading import Floats, Mask

_MOST_ENTRIES = 2**31  # In the matrices of all pairs: seconds for each step.
_BATCH = 256  # Pairs whose samples are copied at a time.
_THRESHOLD = MEASURES.index("threshold")


class JointSettings(MatrixSettings):
    """The keys of a measure of kind ``joint_rqa``.

    Attributes:
        strongest_by: The result of which ``strongest`` is a channel's greatest, and ``pairs`` the matrix.
    """

    strongest_by: str = "rr"

    @model_validator(mode="after")
    def _is_a_result(self) -> Self:
        if self.strongest_by not in (results := self.outputs()[:-1]):
            raise ValueError(
                f"strongest_by cannot be {self.strongest_by!r}. {suggest(self.strongest_by, results)}"
            )
        return self

    def outputs(self) -> tuple[str, ...]:
        return (*MEASURES[:_THRESHOLD], *(EXTENDED if self.extended else ()), "strongest")


class CrossSettings(JointSettings):
    """The keys of a measure of kind ``cross_rqa``.

    Attributes:
        standardise: Whether each window is given mean 0 and variance 1, so that channels of unlike size meet.
    """

    theiler: int = Field(default=0, ge=0)
    strongest_by: str = "det"
    standardise: bool = True


S = TypeVar("S", bound=JointSettings)


class _PairRecurrence(Measure[S]):
    """Each result's mean over a channel's usable partners, and the greatest value of one result."""

    def __init__(self, settings: S, fs: float, channels: int, hop_s: float) -> None:
        super().__init__(settings, fs, channels, hop_s)
        self._table = PairTable(channels)
        self._pairs = np.transpose(np.triu_indices(channels, 1))
        self._options = settings.options(fs, self.window, channels)
        self._states = self.window - self._options.span
        if len(self._pairs) * self._states**2 > _MOST_ENTRIES:
            raise InputError(
                f"All pairs of {channels} channels with {self._states:,} states are over {_MOST_ENTRIES:,} "
                "matrix entries a step. Choose fewer channels, or lower window_s or rate_hz."
            )
        self._ring, self._shift = RingBuffer(self.window, channels), 0
        self._matrix: Floats | None = None

    @abstractmethod
    def _measure(self, window: Floats, usable: Mask, out: Floats) -> None:
        """Fill ``out``, pairs by results, for the pairs that have values. It comes full of NaN."""

    def update(self, samples: Floats, usable: Mask) -> dict[str, Floats]:
        self._ring.extend(samples)
        self._shift = len(samples)
        if not self._ring.full:
            return {}
        names, outputs = self._options.measures(), {}
        values = np.full((len(self._pairs), len(names)), np.nan)
        window = self._ring.last()
        self._measure(window, usable & (np.abs(window).max(axis=0) <= LARGEST), values)
        values[np.isinf(values)] = np.nan
        for name in self.settings.outputs()[:-1]:
            by_channel = self._table.update(values[:, names.index(name)], usable)
            outputs[name] = by_channel[""]
            if name == self.settings.strongest_by:
                strongest, self._matrix = by_channel["strongest"], self._table.matrix
        return outputs | {"strongest": strongest}

    def pairs(self) -> Floats | None:
        return self._matrix


class CrossRecurrence(_PairRecurrence[CrossSettings]):
    """``cross_rqa`` of each pair: the mean of both orders, so that neither channel comes first."""

    settings_type = CrossSettings

    def _measure(self, window: Floats, usable: Mask, out: Floats) -> None:
        series = np.ascontiguousarray(np.where(usable, window, 0).T)
        usable = usable & (np.ptp(series, axis=1) > 0)
        if self.settings.standardise:
            centred = series[usable] - series[usable].mean(axis=1, keepdims=True)
            centred /= np.abs(centred).max(axis=1, keepdims=True)  # The squares of a fading signal underflow.
            series = np.zeros_like(series)
            series[usable] = centred / centred.std(axis=1, keepdims=True)
        good = np.flatnonzero(usable[self._pairs].all(axis=1))
        for start in range(0, len(good), _BATCH):
            batch = good[start : start + _BATCH]
            both = self._both_orders(series[self._pairs[batch]]).mean(axis=0)
            both[:, mostly_tied(self._options, self._states, both[0], both[_THRESHOLD])] = np.nan
            out[batch] = both.T

    def _both_orders(self, pairs: Floats) -> Floats:
        """From pairs by their two series by samples, the two orders by results by pairs."""
        options, count, size = self._options, len(pairs), 2 * self.window
        shape = 2, len(options.measures()), count
        if options.suits_engine and small.suits(options, self.window, self.window):
            series, usable = pairs.reshape(count, size), np.ones((1, count), bool)
            return small.measures(options, series, np.array([size]), size, usable, cross=True).reshape(shape)
        out = np.empty(shape)
        for k, (x, y) in enumerate(pairs[..., None]):
            out[0, :, k] = measure_cross((options, options), x, y)
            known = options if options.neighbours else options.at_threshold(out[0, _THRESHOLD, k])
            out[1, :, k] = measure_cross((known, known), y, x)
        return out


class JointRecurrence(_PairRecurrence[JointSettings]):
    """``joint_rqa`` of each pair. Each channel's own matrix is computed once."""

    settings_type = JointSettings

    def __init__(self, settings: JointSettings, fs: float, channels: int, hop_s: float) -> None:
        super().__init__(settings, fs, channels, hop_s)
        if self._options.suits_engine:
            self._engine = Engine(self._options, self.window, channels=channels)
            self._counter = JointCounter(self._options, self._engine, self._engine)

    def _measure(self, window: Floats, usable: Mask, out: Floats) -> None:
        if not self._options.suits_engine:
            self._measure_anew(window, usable, out)
            return
        self._engine.advance(window, self._shift, usable)
        own = self._engine.measures()
        good = np.isfinite(own[0]) & ~mostly_tied(self._options, self._states, own[0], own[_THRESHOLD])
        for values, (a, b) in zip(out, self._pairs.tolist(), strict=True):
            if good[a] and good[b]:
                values[:] = self._counter.measures(a, b)

    def _measure_anew(self, window: Floats, usable: Mask, out: Floats) -> None:
        options, n, matrices = self._options, self._states, {}
        for channel in np.flatnonzero(usable).tolist():
            matrix = rows_of(options, window[:, [channel]])
            blocks = list(blocks_of([matrix]))
            points = sum(int(np.bitwise_count(block).sum()) for block in blocks)
            if not mostly_tied(options, n, points / n**2, matrix.threshold()):
                matrices[channel], plan = blocks, matrix.plan
        for values, (a, b) in zip(out, self._pairs.tolist(), strict=True):
            if a in matrices and b in matrices:
                lines = count_lines(plan, map(np.bitwise_and, matrices[a], matrices[b]))
                values[:] = measures_of(lines, options, np.nan)
