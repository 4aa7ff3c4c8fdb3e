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
from streamrec.measures.rqa.sliding_matrix import advance, first_origin, unpack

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
        """Whether the matrix has one threshold, and one rule for it in every window."""
        return self.threshold_std is None and self.neighbours is None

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

    def plan(self, samples: int, variables: int = 1, of_x: int = 0) -> Plan:
        """The plan for a window of ``samples`` samples, or for ``y`` and then ``of_x`` samples of ``x``."""
        m, rate = state_count(samples - of_x, self.dim, self.delay, minimum=2), self.recurrence_rate
        split = of_x - self.span if of_x else 0
        longest = max(split, m)
        if self.norm == "manhattan" and self.dim * variables > MOST_MANHATTAN_TERMS:
            raise InputError(
                f"The Manhattan norm takes states of at most {MOST_MANHATTAN_TERMS:,} coordinates, and these "
                f"have {self.dim * variables:,}. Lower dim, or use fewer variables or another norm."
            )
        return Plan(
            samples=samples,
            variables=variables,
            states=split + m,
            dim=self.dim,
            delay=self.delay,
            euclidean=self.norm == "euclidean",
            rank=0 if rate is None else points_wanted(split * m, rate) if split else pairs_wanted(m, rate),
            threshold=self.threshold or 0.0,
            lmin=min(self.lmin, longest + 1),
            vmin=min(self.vmin, m + 1),
            theiler=min(self.theiler, longest),
            manhattan=self.norm == "manhattan",
            split=split,
            rows=split or m,
            pairs=split * m if split else m * (m - 1) // 2,
            orders=1,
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


def _band_capacity(pairs: int) -> int:
    """Room for the pairs of the widest band, which has the drift margin at a recurrence rate of 0.5."""
    return int(7 * (2 * pairs) ** (2 / 3)) + 320 & -64


def _spare_words(states: int) -> int:
    """Room for the ties that follow the strips, and for both to slide."""
    return (states + 7 & -8) + first_origin(states)


class Engine:
    """The recurrence matrices of one window on each of several channels. See ``sliding_matrix``.

    Args:
        options: What to compute.
        window: Samples in a window.
        channels: How many separate matrices.
        variables: How many series make up the states of each.
        of_x: For cross recurrence, the window is ``y`` and then so many samples of ``x``. It can slide only
            if they are equally long.
        measured: Whether ``measures`` will be asked for.

    Attributes:
        plan: That of each matrix.
    """

    def __init__(
        self, options: Options, window: int, *, channels: int = 1, variables: int = 1, of_x: int = 0,
        measured: bool = True,
    ) -> None:  # fmt: skip
        n = max(options.states(window - of_x), of_x - options.span)
        self.plan = plan = options.plan(window, variables, of_x)._replace(orders=int(measured))
        capacity, sample = (_band_capacity(plan.pairs), sample_size(plan.pairs)) if plan.rank else (0, 0)
        keys = aligned(channels * (capacity + 64), np.uint16).reshape(channels, -1)
        self._size = lines.words_for(plan, plan.states + 63 >> 6)
        self._words = aligned(channels * (self._size + _spare_words(n)), np.uint64).reshape(channels, -1)
        self._statuses = np.zeros(channels, STATUS)
        memory = allocate(plan, ROWS, max(64 * ROWS, capacity))
        band = keys, aligned(keys.size, np.int64), aligned(keys.size, np.int16), self._statuses
        self._arguments = tuple(plan), sample, first_origin(n), memory, self._words, *band
        self._all = np.ones(channels, np.bool_)
        self._measures = np.full((len(MEASURES), channels), np.nan)

    @staticmethod
    def bytes_for(states: int) -> int:
        """The most memory that one channel takes, whatever its samples, beside a shared workspace."""
        words = lines.strip_words(states, states + 63 >> 6) + _spare_words(states)
        return 8 * words + 12 * _band_capacity(states * states // 2)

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
        origin = self._statuses["origin"][channel]
        return self._words[channel, origin : origin + self._size]

    def matrix(self) -> NDArray[np.bool_]:
        """The first channel's matrix, oldest state first."""
        out = np.zeros((self.plan.rows, self.plan.states - self.plan.split), np.bool_)
        unpack(tuple(self.plan), self.words(0), out)
        return out
