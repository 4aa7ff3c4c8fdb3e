"""Recurrence quantification analysis of a window that slides along a stream, or along two."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from streamrec.errors import InputError
from streamrec.measures.checks import as_series, positive_int, warn_if_transposed
from streamrec.measures.ring import RingBuffer
from streamrec.measures.rqa.distances import LARGEST
from streamrec.measures.rqa.engine import Engine, Options, check_options
from streamrec.measures.rqa.histograms import values_in
from streamrec.measures.rqa.joint import JointCounter
from streamrec.measures.rqa.result_types import RQAResult, result_of
from streamrec.measures.rqa.two_series import (
    Both,
    OneOrPair,
    check_coordinates,
    cross_options,
    end_to_end,
    joint_options,
    joint_samples,
    measure_cross,
    measure_joint,
)
from streamrec.measures.rqa.window import measure_window
from streamrec.reading import Floats


class _Windows:
    """Cuts one stream's chunks into windows."""

    def __init__(self, window: int, hop: int, options: Options, name: str) -> None:
        self.size, self.hop, self._name = positive_int(window, "window"), positive_int(hop, "hop"), name
        options.states(self.size, "window")
        self._to_next_window = self.size
        self._ring: RingBuffer | None = None
        self._variables = 0

    def checked(self, chunk: ArrayLike) -> Floats:
        """``chunk`` as samples by variables, if it fits those before."""
        series = as_series(chunk, self._name, multivariate=True, finite=False)
        samples = series if series.ndim == 2 else series[:, None]
        if len(samples) and self._ring is None:
            warn_if_transposed(series, self._name, stacklevel=4)
        elif len(samples) and samples.shape[1] != self._variables:
            raise InputError(
                f"{self._name} has {samples.shape[1]} columns, but the first had {self._variables}. "
                "Give samples by variables, with the same variables each time."
            )
        return samples

    def completed_by(self, samples: Floats) -> Iterator[Floats]:
        """The windows that end in ``samples``. Each is valid until the next is asked for."""
        if not len(samples):
            return
        if self._ring is None:
            self._ring, self._variables = RingBuffer(self.size, samples.shape[1]), samples.shape[1]
        while len(samples) >= self._to_next_window:
            self._ring.extend(samples[: self._to_next_window])
            samples, self._to_next_window = samples[self._to_next_window :], self.hop
            yield self._ring.last()
        if len(samples):
            self._ring.extend(samples)
            self._to_next_window -= len(samples)


def _finite(*windows: Floats) -> bool:
    return all(np.abs(window).max() <= LARGEST for window in windows)


def _no_values(options: Options) -> Floats:
    return np.full(len(options.measures()), np.nan)


class SlidingRQA:
    """``rqa`` of every window of a stream, reusing what overlapping windows share.

    Result ``k`` is exactly ``rqa(x[k * hop : k * hop + window])``, however ``x`` is cut into chunks.
    A window that holds NaN or infinity gives NaN in every field. The other arguments are those of ``rqa``.

    Args:
        window: Samples in a window.
        hop: Samples from the start of one window to the start of the next.

    References:
        Marwan, Romano, Thiel and Kurths (2007), Recurrence plots for the analysis of complex systems.
        docs/rqa.md has the conventions for the threshold, the Theiler window and the borders.

    >>> sliding = SlidingRQA(window=6, hop=2, threshold=0.5)
    >>> sliding.update([0, 1, 2, 0, 1])
    []
    >>> [result.l_max for result in sliding.update([2, 7, 8])]
    [3, 1]
    """

    def __init__(
        self,
        *,
        window: int,
        hop: int,
        dim: int = 1,
        delay: int = 1,
        recurrence_rate: float | None = None,
        threshold: float | None = None,
        threshold_std: float | None = None,
        neighbours: int | None = None,
        lmin: int = 2,
        vmin: int = 2,
        theiler: int = 1,
        norm: str = "euclidean",
        extended: bool = False,
    ) -> None:
        self._options = check_options(
            dim=dim, delay=delay, recurrence_rate=recurrence_rate, threshold=threshold,
            threshold_std=threshold_std, neighbours=neighbours, lmin=lmin, vmin=vmin, theiler=theiler,
            norm=norm, extended=extended,
        )  # fmt: skip
        self._windows = _Windows(window, hop, self._options, "chunk")
        self._engine: Engine | None = None

    def update(self, chunk: ArrayLike) -> list[RQAResult]:
        """Take the next samples: one series, or samples by variables.

        Returns:
            An ``RQAResult`` for each window that ``chunk`` completes, oldest first.
        """
        windows = self._windows.completed_by(self._windows.checked(chunk))
        return [result_of(self._measure(window)) for window in windows]

    def _measure(self, window: Floats) -> Floats:
        if self._engine is None:
            if not self._options.suits_engine:
                return measure_window(self._options, window) if _finite(window) else _no_values(self._options)
            self._engine = Engine(self._options, len(window), variables=window.shape[1])
        self._engine.advance(window, self._windows.hop)
        return values_in(self._engine, self._options)


class _SlidingPair(ABC):
    """Windows of two streams that have one clock."""

    def __init__(self, window: int, hop: int, both: Both) -> None:
        self._both = both
        self._x, self._y = _Windows(window, hop, both[0], "x"), _Windows(window, hop, both[1], "y")

    def update(self, x: ArrayLike, y: ArrayLike) -> list[RQAResult]:
        """Take equally many next samples of each stream: one series, or samples by variables.

        Returns:
            An ``RQAResult`` for each window that they complete, oldest first.
        """
        of_x, of_y = self._x.checked(x), self._y.checked(y)
        if len(of_x) != len(of_y):
            raise InputError(f"x has {len(of_x)} samples and y has {len(of_y)}. Give equally many of each.")
        if len(of_x):
            self._prepare(of_x, of_y)
        windows = zip(self._x.completed_by(of_x), self._y.completed_by(of_y), strict=True)
        return [result_of(self._measure(*pair)) for pair in windows]

    @abstractmethod
    def _prepare(self, x: Floats, y: Floats) -> None:
        """See a chunk's variables before its samples are taken, so that an error loses none."""

    @abstractmethod
    def _measure(self, x: Floats, y: Floats) -> Floats: ...


class SlidingCrossRQA(_SlidingPair):
    """``cross_rqa`` of every window of two streams, reusing what overlapping windows share.

    ``window``, ``hop`` and NaN are as in ``SlidingRQA``. The other arguments are those of ``cross_rqa``.

    References:
        Marwan, Romano, Thiel and Kurths (2007), Recurrence plots for the analysis of complex systems.

    >>> sliding = SlidingCrossRQA(window=4, hop=2, threshold=0.5)
    >>> [result.l_max for result in sliding.update([0, 1, 2, 3, 4, 5], [9, 0, 1, 2, 9, 9])]
    [3, 1]
    """

    def __init__(
        self,
        *,
        window: int,
        hop: int,
        dim: OneOrPair[int] = 1,
        delay: OneOrPair[int] = 1,
        recurrence_rate: float | None = None,
        threshold: float | None = None,
        threshold_std: float | None = None,
        neighbours: int | None = None,
        lmin: int = 2,
        vmin: int = 2,
        theiler: int = 0,
        norm: str = "euclidean",
        extended: bool = False,
    ) -> None:
        both = cross_options(
            dim=dim, delay=delay, recurrence_rate=recurrence_rate, threshold=threshold,
            threshold_std=threshold_std, neighbours=neighbours, lmin=lmin, vmin=vmin, theiler=theiler,
            norm=norm, extended=extended,
        )  # fmt: skip
        super().__init__(window, hop, both)
        self._engine: Engine | None = None

    def _prepare(self, x: Floats, y: Floats) -> None:
        check_coordinates(self._both, x, y)

    def _measure(self, x: Floats, y: Floats) -> Floats:
        first, second = self._both
        if not second.suits_engine or (first.dim, first.delay) != (second.dim, second.delay):
            return measure_cross(self._both, x, y) if _finite(x, y) else _no_values(self._both[0])
        options, columns, of_x = end_to_end(self._both, x, y)
        if self._engine is None:
            self._engine = Engine(options, len(columns), variables=columns.shape[1], of_x=of_x)
        self._engine.advance(columns, self._x.hop)
        return values_in(self._engine, options)


class SlidingJointRQA(_SlidingPair):
    """``joint_rqa`` of every window of two streams, reusing what overlapping windows share.

    ``window``, ``hop`` and NaN are as in ``SlidingRQA``. The other arguments are those of ``joint_rqa``.

    References:
        Marwan, Romano, Thiel and Kurths (2007), Recurrence plots for the analysis of complex systems.

    >>> sliding = SlidingJointRQA(window=4, hop=2, threshold=0.5)
    >>> [result.rr for result in sliding.update([0, 1, 0, 1, 0, 1], [5, 7, 5, 7, 8, 9])]
    [0.5, 0.25]
    """

    def __init__(
        self,
        *,
        window: int,
        hop: int,
        dim: OneOrPair[int] = 1,
        delay: OneOrPair[int] = 1,
        recurrence_rate: OneOrPair[float | None] = None,
        threshold: OneOrPair[float | None] = None,
        threshold_std: OneOrPair[float | None] = None,
        neighbours: OneOrPair[int | None] = None,
        lmin: int = 2,
        vmin: int = 2,
        theiler: int = 1,
        norm: OneOrPair[str] = "euclidean",
        extended: bool = False,
    ) -> None:
        both = joint_options(
            dim=dim, delay=delay, recurrence_rate=recurrence_rate, threshold=threshold,
            threshold_std=threshold_std, neighbours=neighbours, lmin=lmin, vmin=vmin, theiler=theiler,
            norm=norm, extended=extended,
        )  # fmt: skip
        super().__init__(window, hop, both)
        self._used = joint_samples(both, self._x.size, "window")
        self._engines: list[Engine] = []

    def _prepare(self, x: Floats, y: Floats) -> None:
        if not self._engines and all(options.suits_engine for options in self._both):
            self._engines = [
                Engine(options, used, variables=own.shape[1])
                for options, used, own in zip(self._both, self._used, (x, y), strict=True)
            ]
            self._counter = JointCounter(self._both[0], *self._engines)

    def _measure(self, x: Floats, y: Floats) -> Floats:
        for engine, window in zip(self._engines, (x, y), strict=False):
            engine.advance(window[: engine.plan.samples], self._x.hop)
        if not _finite(x, y):
            return _no_values(self._both[0])
        return self._counter.measures() if self._engines else measure_joint(self._both, x, y)
