"""Cross and joint recurrence of two series: their measures and their matrices."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamrec.errors import InputError
from streamrec.measures.embedding import delay_embed
from streamrec.measures.rqa import tiles
from streamrec.measures.rqa.engine import Options, check_options
from streamrec.measures.rqa.joint import JointCounter
from streamrec.measures.rqa.progress import Listener, Stages, reporting
from streamrec.measures.rqa.result_types import RQAResult, result_of
from streamrec.measures.rqa.rows import as_booleans
from streamrec.measures.rqa.window import (
    MAX_MATRIX_STATES,
    checked_columns,
    engine_on,
    is_long,
    matrix_of,
    measure_rows,
    measure_window,
    rows_of,
    with_known_threshold,
)
from streamrec.reading import Floats
from streamrec.runtime.cores import usable_cores

T = TypeVar("T")
OneOrPair: TypeAlias = T | Sequence[T]
Both = tuple[Options, Options]

_CROSS_PAIRS = ("dim", "delay")
_JOINT_PAIRS = (*_CROSS_PAIRS, "recurrence_rate", "threshold", "threshold_std", "neighbours", "norm")


def cross_rqa(
    x: ArrayLike,
    y: ArrayLike,
    *,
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
    progress: bool | Callable[[float], object] = True,
) -> RQAResult:
    """Quantify how often, and for how long, the states of ``x`` come near those of ``y``.

    R(i, j) is 1 where state i of ``x`` and state j of ``y`` are at most the threshold apart. A vertical line
    is one state of ``x`` against consecutive states of ``y``. The other arguments are those of ``rqa``.

    Args:
        x: One series, or samples by variables.
        y: Of any length, and in the unit of ``x``: neither is rescaled.
        dim: One for both, or a pair that gives their states equally many coordinates.
        delay: One for both, or a pair.
        threshold_std: The threshold in standard deviations: the root of the mean of the two variances.
        neighbours: Each state of ``x`` recurs with so many states of ``y``.
        theiler: Diagonal lines are counted where ``abs(i - j) >= theiler``. By default all are, because a
            line on the main diagonal means that the two series move together.

    Returns:
        What ``rqa`` returns.

    References:
        Marwan, Romano, Thiel and Kurths (2007), Recurrence plots for the analysis of complex systems.

    >>> cross_rqa([0, 1, 2, 3], [7, 7, 1, 2, 3, 7], threshold=0.5).l_max
    3
    """
    both = cross_options(
        dim=dim, delay=delay, recurrence_rate=recurrence_rate, threshold=threshold,
        threshold_std=threshold_std, neighbours=neighbours, lmin=lmin, vmin=vmin, theiler=theiler,
        norm=norm, extended=extended,
    )  # fmt: skip
    columns = (
        checked_columns(x, both[0], tiles.MAX_STATES),
        checked_columns(y, both[1], tiles.MAX_STATES, "y"),
    )
    with reporting(progress, "Cross RQA") as report:
        values = measure_cross(both, *columns, report)
        report(1.0)
    return result_of(values)


def joint_rqa(
    x: ArrayLike,
    y: ArrayLike,
    *,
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
    progress: bool | Callable[[float], object] = True,
) -> RQAResult:
    """Quantify how often, and for how long, ``x`` and ``y`` return to their own earlier states together.

    R(i, j) is 1 where it is 1 in the recurrence matrices of both. The arguments are those of ``rqa``. Each
    but ``lmin``, ``vmin``, ``theiler``, ``extended`` and ``progress`` is one value for both, or a pair.
    Where one embedding gives more states than the other, its last ones are left out.

    Args:
        x: One series, or samples by variables.
        y: As many samples, of any variables in any unit.
        recurrence_rate: That of each series' own matrix. The joint rate, ``rr``, is lower.

    Returns:
        What ``rqa`` returns. Its ``threshold`` is that of ``x``; swap the series for that of ``y``.

    References:
        Marwan, Romano, Thiel and Kurths (2007), Recurrence plots for the analysis of complex systems.

    >>> joint_rqa([0, 1, 0, 1], [50, 70, 50, 90], threshold=(0.5, 5)).rr
    0.375
    """
    both = joint_options(
        dim=dim, delay=delay, recurrence_rate=recurrence_rate, threshold=threshold,
        threshold_std=threshold_std, neighbours=neighbours, lmin=lmin, vmin=vmin, theiler=theiler,
        norm=norm, extended=extended,
    )  # fmt: skip
    columns = (
        checked_columns(x, both[0], tiles.MAX_STATES),
        checked_columns(y, both[1], tiles.MAX_STATES, "y"),
    )
    with reporting(progress, "Joint RQA") as report:
        values = measure_joint(both, *columns, Stages(report))
        report(1.0)
    return result_of(values)


def cross_recurrence_matrix(
    x: ArrayLike,
    y: ArrayLike,
    *,
    dim: OneOrPair[int] = 1,
    delay: OneOrPair[int] = 1,
    recurrence_rate: float | None = None,
    threshold: float | None = None,
    threshold_std: float | None = None,
    neighbours: int | None = None,
    norm: str = "euclidean",
) -> NDArray[np.bool_]:
    """Mark which states of ``x`` are near which of ``y``. The arguments are those of ``cross_rqa``.

    Returns:
        Booleans, states of ``x`` by states of ``y``: at most 400 million.

    References:
        Marwan, Romano, Thiel and Kurths (2007), Recurrence plots for the analysis of complex systems.

    >>> cross_recurrence_matrix([0, 5], [5, 1, 9], threshold=1).astype(int)
    array([[0, 1, 0],
           [1, 0, 0]])
    """
    both = cross_options(
        dim=dim, delay=delay, recurrence_rate=recurrence_rate, threshold=threshold,
        threshold_std=threshold_std, neighbours=neighbours, norm=norm,
    )  # fmt: skip
    columns = (
        checked_columns(x, both[0], tiles.MAX_STATES),
        checked_columns(y, both[1], tiles.MAX_STATES, "y"),
    )
    n, m = (
        options.states(len(own), limit=tiles.MAX_STATES) for options, own in zip(both, columns, strict=True)
    )
    if n * m > MAX_MATRIX_STATES**2:
        raise InputError(
            f"x and y are too long: their matrix would be {n:,} by {m:,}, and the limit is "
            f"{MAX_MATRIX_STATES**2:,} entries. Use shorter stretches or a lower sampling rate."
        )
    return matrix_of(*end_to_end(both, *columns))


def joint_recurrence_matrix(
    x: ArrayLike,
    y: ArrayLike,
    *,
    dim: OneOrPair[int] = 1,
    delay: OneOrPair[int] = 1,
    recurrence_rate: OneOrPair[float | None] = None,
    threshold: OneOrPair[float | None] = None,
    threshold_std: OneOrPair[float | None] = None,
    neighbours: OneOrPair[int | None] = None,
    norm: OneOrPair[str] = "euclidean",
) -> NDArray[np.bool_]:
    """Mark which times recur in both ``x`` and ``y``. The arguments are those of ``joint_rqa``.

    Returns:
        Booleans, states by states, for at most 20,000 states.

    References:
        Marwan, Romano, Thiel and Kurths (2007), Recurrence plots for the analysis of complex systems.

    >>> joint_recurrence_matrix([0, 0, 0], [1, 2, 1], threshold=0.5).astype(int)
    array([[1, 0, 1],
           [0, 1, 0],
           [1, 0, 1]])
    """
    both = joint_options(
        dim=dim, delay=delay, recurrence_rate=recurrence_rate, threshold=threshold,
        threshold_std=threshold_std, neighbours=neighbours, norm=norm,
    )  # fmt: skip
    columns = (
        checked_columns(x, both[0], MAX_MATRIX_STATES),
        checked_columns(y, both[1], MAX_MATRIX_STATES, "y"),
    )
    return as_booleans([rows_of(options, own) for options, own in _joint_parts(both, *columns)])


def cross_options(**arguments: Any) -> Both:
    """The options of ``x`` and of ``y``. Those of ``y`` say what recurs, as the neighbours are its states."""
    of_x, of_y = _options_of_each(arguments, _CROSS_PAIRS)
    return replace(of_x, neighbours=None), of_y


def joint_options(**arguments: Any) -> Both:
    """The options of ``x`` and of ``y``."""
    return _options_of_each(arguments, _JOINT_PAIRS)


def measure_cross(both: Both, x: Floats, y: Floats, report: Listener = lambda share: None) -> Floats:
    """The values of ``cross_rqa``, for finite samples by variables."""
    options, columns, of_x = end_to_end(both, x, y)
    return measure_window(options, columns, report, of_x)


def measure_joint(both: Both, x: Floats, y: Floats, stages: Stages | None = None) -> Floats:
    """The values of ``joint_rqa``, for finite samples by variables."""
    parts = _joint_parts(both, x, y)
    (of_x, x), (of_y, y), stages = parts[0], parts[1], stages or Stages()
    if not (of_x.suits_engine and of_y.suits_engine) or (of_x.extended and is_long(of_x, x)):
        return measure_rows([rows_of(options, own, stages) for options, own in parts], of_x, stages)
    if not is_long(of_x, x):
        return JointCounter(of_x, engine_on(x, of_x), engine_on(y, of_y, measured=False)).measures()
    partner = with_known_threshold(of_y, y, stages).plan(*y.shape), y
    return tiles.measures(of_x.plan(*x.shape), x, stages.next(1), usable_cores(), partner=partner)


def joint_samples(both: Both, samples: int, name: str) -> list[int]:
    """How many of its first samples each series uses, so that they have equally many states."""
    longest = max(options.span for options in both)
    used = [samples - longest + options.span for options in both]
    for options, count in zip(both, used, strict=True):
        options.states(count, name, limit=tiles.MAX_STATES)
    return used


def check_coordinates(both: Both, x: Floats, y: Floats) -> None:
    """Refuse series whose states cannot be compared."""
    of_x, of_y = both[0].dim * x.shape[1], both[1].dim * y.shape[1]
    if of_x != of_y:
        raise InputError(
            f"The states of x have {of_x} coordinates and those of y have {of_y}, so they have no distance. "
            "Give both the same variables and dim, or use joint recurrence."
        )


def _options_of_each(arguments: dict[str, Any], paired: Sequence[str]) -> Both:
    of_x, of_y = dict(arguments), dict(arguments)
    for name in paired:
        value = arguments[name]
        if isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim):
            if len(value) != 2:
                raise InputError(f"{name} must be one value, or a pair for x and y, not {len(value)} values.")
            of_x[name], of_y[name] = value
    return check_options(**of_x), check_options(**of_y)


def end_to_end(both: Both, x: Floats, y: Floats) -> tuple[Options, Floats, int]:
    """The options of the cross matrix, both series as one, and how many of its samples are of ``x``."""
    check_coordinates(both, x, y)
    of_x, options = both[0], both[1].for_samples(x, y)
    if (of_x.dim, of_x.delay) != (options.dim, options.delay):
        x = delay_embed(x, dim=of_x.dim, delay=of_x.delay)
        y = delay_embed(y, dim=options.dim, delay=options.delay)
        options = replace(options, dim=1)
    return options, np.concatenate([y, x]), len(x)


def _joint_parts(both: Both, x: Floats, y: Floats) -> list[tuple[Options, Floats]]:
    if len(x) != len(y):
        raise InputError(
            f"x has {len(x)} samples and y has {len(y)}. Joint recurrence compares them at the same times: "
            "cut them to one length, or use cross recurrence."
        )
    used = joint_samples(both, len(x), "each series")
    return [
        (options.for_samples(own), own[:count])
        for options, own, count in zip(both, (x, y), used, strict=True)
    ]
