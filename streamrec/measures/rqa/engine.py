"""The arguments of a recurrence analysis, and the memory that its kernels work in."""

from dataclasses import dataclass, replace
from math import ceil, frexp, ldexp, sqrt

import numpy as np
from numpy.typing import NDArray

from streamrec.errors import InputError
from streamrec.measures.checks import finite_number, one_of, positive_int, whole_number
from streamrec.measures.embedding import state_count
from streamrec.measures.rqa import lines
from streamrec.measures.rqa.band import STATUS
from streamrec.measures.rqa.distances import FARTHEST
from streamrec.measures.rqa.keys import MOST_MANHATTAN_TERMS, ROWS
from streamrec.measures.rqa.plan import Plan, allocate
from streamrec.measures.rqa.pointers import aligned
from streamrec.measures.rqa.selection import sample_size
from streamrec.measures.rqa.sliding_matrix import advance, first_origin

DEFAULT_RATE = 0.05
MAX_STATES = 100_000  # Up to 2.4 GB.
MEASURES = ("rr", "det", "l_mean", "l_max", "lam", "tt", "w_mean", "threshold")
RULES = ("recurrence_rate", "threshold", "threshold_std", "neighbours")  # Each can say what recurs.
ENTROPIES = ("l_entropy", "v_entropy", "w_entropy")
EXTENDED = ("div", "v_max", "w_max", "ratio", "trend", *ENTROPIES)


@dataclass(frozen=True)
class Options:
    """The arguments of ``rqa``. Of the ``RULES``, all but one are None."""

    dim: int
    delay: int
    recurrence_rate: float | None
    threshold: float | None
    lmin: int
    vmin: int
    theiler: int
    norm: str
    threshold_std: float | None
    neighbours: int | None
    extended: bool

    @property
    def span(self) -> int:
        """Samples from a state's first to its last."""
        return (self.dim - 1) * self.delay

    @property
    def suits_engine(self) -> bool:
        """Whether the matrix is symmetric, has one rule in every window, and needs no histograms."""
        return self.threshold_std is None and self.neighbours is None and not self.extended

    def measures(self) -> tuple[str, ...]:
        """The names of the results."""
        return MEASURES + EXTENDED if self.extended else MEASURES

    def at_threshold(self, threshold: float) -> "Options":
        """The same, but with a fixed threshold."""
        return replace(self, threshold=threshold, recurrence_rate=None, threshold_std=None, neighbours=None)

    def for_samples(self, *series: NDArray[np.float64]) -> "Options":
        """With ``threshold_std`` turned into a threshold, by the mean variance of all these columns."""
        if self.threshold_std is None:
            return self
        # Scaling by a power of two is exact, and keeps the squares in range.
        exponent = frexp(max(np.abs(columns).max() for columns in series))[1]
        scaled = [np.ldexp(column, -exponent) for columns in series for column in columns.T]
        variance = sum(float(np.var(column - column[0])) for column in scaled) / len(scaled)
        return self.at_threshold(min(self.threshold_std * ldexp(sqrt(variance), exponent), FARTHEST))

    def states(self, samples: int, name: str = "x", *, limit: int = MAX_STATES) -> int:
        """How many states ``samples`` samples give; an error where that is under 2 or over ``limit``."""
        count = state_count(samples, self.dim, self.delay, minimum=2, name=name)
        if count > limit:
            raise InputError(
                f"{name} is too long: its recurrence matrix would be {count:,} by {count:,}, and the limit "
                f"is {limit:,} states. Use a shorter stretch or a lower sampling rate."
            )
        if self.neighbours and self.neighbours > count:
            raise InputError(
                f"{name} has {count:,} states, too few for {self.neighbours:,} neighbours. Lower neighbours."
            )
        return count

    def plan(self, samples: int, variables: int = 1) -> Plan:
        """The plan for a window of ``samples`` samples."""
        n = state_count(samples, self.dim, self.delay, minimum=2)
        if self.norm == "manhattan" and self.dim * variables > MOST_MANHATTAN_TERMS:
            raise InputError(
                f"The Manhattan norm takes states of at most {MOST_MANHATTAN_TERMS:,} coordinates, and these "
                f"have {self.dim * variables:,}. Lower dim, or use fewer variables or another norm."
            )
        return Plan(
            samples=samples,
            variables=variables,
            states=n,
            dim=self.dim,
            delay=self.delay,
            euclidean=self.norm == "euclidean",
            rank=0 if self.recurrence_rate is None else pairs_wanted(n, self.recurrence_rate),
            threshold=self.threshold or 0.0,
            lmin=min(self.lmin, n + 1),
            vmin=min(self.vmin, n + 1),
            theiler=self.theiler,
            manhattan=self.norm == "manhattan",
        )


def check_options(
    *,
    dim: int,
    delay: int,
    recurrence_rate: float | None,
    threshold: float | None,
    norm: str,
    lmin: int = 2,
    vmin: int = 2,
    theiler: int = 1,
    threshold_std: float | None = None,
    neighbours: int | None = None,
    extended: bool = False,
) -> Options:
    """The arguments as ``Options``, or an error that names the first bad one."""
    rules = recurrence_rate, threshold, threshold_std, neighbours
    chosen = [name for name, value in zip(RULES, rules, strict=True) if value is not None]
    if len(chosen) > 1:
        raise InputError(f"Give {chosen[0]} or {chosen[1]}, not both: each decides the other.")
    if not chosen or recurrence_rate is not None:
        given = DEFAULT_RATE if recurrence_rate is None else recurrence_rate
        recurrence_rate = finite_number(given, "recurrence_rate")
        if not 0 < recurrence_rate <= 1:
            raise InputError(f"recurrence_rate must be above 0 and at most 1 (5% is 0.05), not {given}.")
    if not isinstance(extended, (bool, np.bool_)):
        raise InputError(f"extended must be True or False, not {extended!r}.")
    return Options(
        dim=positive_int(dim, "dim"),
        delay=positive_int(delay, "delay"),
        recurrence_rate=recurrence_rate,
        threshold=_distance(threshold, "threshold"),
        lmin=positive_int(lmin, "lmin"),
        vmin=positive_int(vmin, "vmin"),
        theiler=whole_number(theiler, "theiler", minimum=0),
        norm=one_of(norm, "norm", ("euclidean", "maximum", "manhattan")),
        threshold_std=_distance(threshold_std, "threshold_std"),
        neighbours=None if neighbours is None else positive_int(neighbours, "neighbours"),
        extended=bool(extended),
    )


def _distance(value: float | None, name: str) -> float | None:
    if value is not None and finite_number(value, name) < 0:
        raise InputError(f"{name} is a distance and must be at least 0, not {value}.")
    return None if value is None else abs(float(value))


def points_wanted(entries: int, recurrence_rate: float) -> int:
    """The fewest points with which a matrix of so many entries reaches the rate."""
    points = ceil(recurrence_rate * entries) - 1  # The product may have been rounded either way.
    while points / entries < recurrence_rate:
        points += 1
    return points


def pairs_wanted(states: int, recurrence_rate: float) -> int:
    """The fewest recurrent pairs with which the whole matrix, main diagonal included, reaches the rate."""
    return max(0, (points_wanted(states * states, recurrence_rate) - states + 1) // 2)


def _band_capacity(states: int) -> int:
    """Room for the pairs of the widest band, which has the drift margin at a recurrence rate of 0.5."""
    return int(7 * states ** (4 / 3)) + 320 & -64


def _matrix_words(states: int) -> int:
    """Room for the strips, for the ties that follow them, and for both to slide."""
    return lines.strip_words(states, ceil(states / 64) + 1) + first_origin(states)


class Engine:
    """The recurrence matrices of one window on each of several channels. See ``sliding_matrix``.

    Args:
        options: What to compute.
        window: Samples in a window.
        channels: How many separate matrices.
        variables: How many series make up the states of each.

    Attributes:
        plan: That of each matrix.
    """

    def __init__(self, options: Options, window: int, *, channels: int = 1, variables: int = 1) -> None:
        n = options.states(window)
        self.plan = plan = options.plan(window, variables)
        capacity, sample = (_band_capacity(n), sample_size(n)) if plan.rank else (0, 0)
        keys = aligned(channels * (capacity + 64), np.uint16).reshape(channels, -1)
        self._words = aligned(channels * _matrix_words(n), np.uint64).reshape(channels, -1)
        self._statuses = np.zeros(channels, STATUS)
        memory = allocate(plan, ROWS, max(64 * ROWS, capacity))
        band = keys, aligned(keys.size, np.int64), aligned(keys.size, np.int16), self._statuses
        self._arguments = tuple(plan), sample, first_origin(n), memory, self._words, *band
        self._all = np.ones(channels, np.bool_)
        self._measures = np.full((len(MEASURES), channels), np.nan)

    @staticmethod
    def bytes_for(states: int) -> int:
        """The most memory that one channel takes, whatever its samples, beside a shared workspace."""
        return 8 * _matrix_words(states) + 12 * _band_capacity(states)

    def advance(
        self, window: NDArray[np.float64], shift: int = 0, usable: NDArray[np.bool_] | None = None
    ) -> None:
        """Take the window that lies ``shift`` samples after the last one given.

        ``window`` is samples by channels, or by variables. A channel that is not ``usable`` is skipped.
        """
        if window.shape != (self.plan.samples, len(self._all) * self.plan.variables):
            raise ValueError(f"The engine was not made for a window of the shape {window.shape}.")
        usable, self._measures = self._all if usable is None else usable, np.empty_like(self._measures)
        advance(np.ascontiguousarray(window), usable, shift, self._measures, *self._arguments)

    def measures(self) -> NDArray[np.float64]:
        """``MEASURES`` by channels; NaN for a channel that was skipped or not finite."""
        return self._measures

    def words(self, channel: int) -> NDArray[np.uint64]:
        """A channel's matrix, in the layout of ``lines``."""
        origin, n = self._statuses["origin"][channel], self.plan.states
        return self._words[channel, origin : origin + lines.strip_words(n, n + 63 >> 6)]
