"""Recurrence pictures of the moment at which a page of signal ends, with the settings of its config."""

from dataclasses import dataclass
from math import ceil
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from streamrec.detection import filters
from streamrec.detection.conditioning import Conditioner, Lane
from streamrec.detection.live_measures.base import MeasureSettings
from streamrec.detection.live_measures.ordinal import PairCoupling, PairCouplingSettings, SelfCouplingSettings
from streamrec.detection.live_measures.recurrence import RecurrenceSettings
from streamrec.detection.live_measures.structure import StructureSettings
from streamrec.errors import InputError
from streamrec.measures.rqa.window import recurrence_matrix
from streamrec.measures.structure.symbols import RecurrenceStructure
from streamrec.reading import Floats, Mask
from streamrec.review.excerpt import Excerpt

MAX_COUPLED = 64
_MAX_PIXELS = 512
_SETTLE_S = 2.0

# For a config that has no measure of the kind.
_RHYTHM = SelfCouplingSettings(kind="self_coupling", filter_hz=(1.5, 20), rate_hz=128)
_PAIRS = PairCouplingSettings(kind="coupling", filter_hz=(1.5, 20), rate_hz=128, max_lag_s=0.1, delay_s=0.04)
_RECURRENCE = RecurrenceSettings(kind="rqa", filter_hz=(1.5, 20), rate_hz=64, recurrence_rate=0.05)

S = TypeVar("S", bound=MeasureSettings)


@dataclass(frozen=True, eq=False)
class OrderPlot:
    """``matches`` is lags by time, as the share of matching patterns in each pixel, and ``rr`` is by lag."""

    matches: Floats
    rr: Floats
    lags_s: tuple[float, float]
    seconds: float


class Pictures:
    """Each method raises ``InputError`` with the reason where its picture cannot be drawn.

    Attributes:
        channels: The labels of the analysed channels, by whose position a picture is asked for.
    """

    def __init__(self, excerpt: Excerpt, end_s: float) -> None:
        self._config, info = excerpt.config, excerpt.info
        self._rhythm = self._settings(SelfCouplingSettings) or _RHYTHM
        self._pairs = self._settings(PairCouplingSettings) or _PAIRS
        self._recurrence = self._settings(RecurrenceSettings) or _RECURRENCE
        self._structure = self._settings(StructureSettings)
        tables = (self._rhythm, self._pairs, self._recurrence, self._structure)
        reach_s = 2 * max(self._pairs.max_lag_s, *self._rhythm.lags_s) + _SETTLE_S
        stop = round(end_s * info.fs)
        first = stop - ceil((max(table.window_s for table in tables if table) + reach_s) * info.fs)

        conditioner = Conditioner(self._config.conditioning, info.fs, info.labels)
        montage = conditioner.montage
        self.channels, self._fs = montage.labels, conditioner.fs
        raw = excerpt.samples(first, stop)[:, montage.inputs].astype(np.float64)
        # By input, the seconds up to the end in which it is neither missing nor constant.
        missing = ~np.isfinite(raw[::-1])
        whole = np.where(missing.any(axis=0), missing.argmax(axis=0), len(raw))
        for column in np.flatnonzero(whole < len(raw)):
            raw[: len(raw) - whole[column], column] = raw[-whole[column], column] if whole[column] else 0.0
        self._good_s = np.where(np.ptp(raw[-ceil(info.fs) :], axis=0) > 0, whole / info.fs, 0.0)
        self._spread = montage.spread
        good = self._good_s > _SETTLE_S
        self._signal = conditioner.update(raw, good)

    @property
    def has_structure(self) -> bool:
        """Whether the config has a measure of recurrence structure."""
        return self._structure is not None

    def order_plot(self, channel: int, partner: int | None = None) -> OrderPlot:
        """The order recurrence plot of a channel with its own past, or with ``partner``."""
        # Imported late: it imports scipy.signal, which would delay the monitor's start.
        from streamrec.measures.ordinal.order_plot import order_recurrence_matrix

        table = self._rhythm if partner is None else self._pairs
        x, fs = self._lane(table, [channel, channel if partner is None else partner])
        # Its own past is shown beyond the measure's lags, far enough for a second line of a slow rhythm.
        reach = max(1, round(fs * (2 * self._rhythm.lags_s[1] if partner is None else self._pairs.max_lag_s)))
        both = order_recurrence_matrix(*x.T, dim=table.dim, delay=table.delay(fs), max_lag=reach)
        # A series matches itself alike in both directions, and the look ahead ends at the last sample.
        matches = both[-round(table.window_s * fs) :, reach if partner is None else 0 :].T
        shares, lags_s = _shrink(matches), (0.0 if partner is None else -reach / fs, reach / fs)
        return OrderPlot(shares, shares.mean(axis=1), lags_s, matches.shape[1] / fs)

    def recurrence_plot(self, channel: int) -> tuple[Floats, float]:
        """How dark each pixel is, from 0 to 1, and the seconds that a side spans."""
        table = self._recurrence
        x, fs = self._lane(table, [channel])
        matrix = recurrence_matrix(
            x[-round(table.window_s * fs) :, 0],
            dim=table.dim,
            delay=max(1, round(table.delay_s * fs)),
            recurrence_rate=table.recurrence_rate,
            threshold=table.threshold,
            threshold_std=table.threshold_std,
            neighbours=table.neighbours,
            norm=table.norm,
        )
        # Averaged, a large matrix at a low recurrence rate would be almost white.
        return np.sqrt(_shrink(matrix)), len(matrix) / fs

    def coupling(self) -> Floats:
        """rho_pi between the first ``MAX_COUPLED`` channels; NaN on the diagonal and for unusable ones."""
        usable = self._usable(self._pairs)[:MAX_COUPLED]
        if usable.sum() < 2:
            raise InputError("Coupling needs two channels with signal.")
        x, fs = self._lane(self._pairs, list(range(len(usable))), check=False)
        measure = PairCoupling(self._pairs, fs, len(usable), self._config.hop_s)
        measure.update(x, usable)
        if (matrix := measure.pairs()) is None:
            raise InputError("The patterns are longer than the signal at hand.")
        return matrix

    def structure(self, channel: int) -> tuple[RecurrenceStructure, float]:
        """The recurrence structure of a channel, and the seconds that it spans."""
        if (table := self._structure) is None:
            raise InputError("The config has no measure of recurrence structure.")
        x, fs = self._lane(table, [channel])
        return table.analyser(fs)(x[-round(table.window_s * fs) :, 0]), table.window_s

    def _settings(self, kind: type[S]) -> S | None:
        return next((table for table in self._config.measures.values() if isinstance(table, kind)), None)

    def _usable(self, table: MeasureSettings) -> Mask:
        return ~self._spread(self._good_s < table.window_s + _SETTLE_S / 2)

    def _lane(
        self, table: MeasureSettings, channels: list[int], *, check: bool = True
    ) -> tuple[Floats, float]:
        if check and not self._usable(table)[channels].all():
            raise InputError(f"This needs {table.window_s + _SETTLE_S / 2:g} s of unbroken signal.")
        sections = filters.band_pass(table.filter_hz, self._fs) if table.filter_hz else np.empty((0, 6))
        lane = Lane(sections, self._fs, table.rate_hz, len(channels))
        return lane.update(self._signal[:, channels]), lane.fs


def _shrink(matrix: NDArray[np.bool_]) -> Floats:
    """The mean of blocks, so that thin lines fade and do not vanish."""
    tall, wide = (ceil(size / _MAX_PIXELS) for size in matrix.shape)
    rows, columns = matrix.shape[0] // tall, matrix.shape[1] // wide
    shrunk: Floats = (
        matrix[: rows * tall, : columns * wide].reshape(rows, tall, columns, wide).mean(axis=(1, 3))
    )
    return shrunk
