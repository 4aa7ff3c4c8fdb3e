"""Recurrence quantification analysis of one window: its measures, its matrix and its lines."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamrec.measures.checks import as_series, warn_if_transposed
from streamrec.measures.rqa import tiles
from streamrec.measures.rqa.distances import LARGEST
from streamrec.measures.rqa.engine import MAX_STATES, Engine, Options, check_options
from streamrec.measures.rqa.histograms import count_lines, entropies, measures_of, values_in
from streamrec.measures.rqa.progress import Listener, Stages, reporting
from streamrec.measures.rqa.result_types import LineHistograms, RQAResult, result_of
from streamrec.measures.rqa.rows import MatrixRows, as_booleans, blocks_of
from streamrec.reading import Floats
from streamrec.runtime.cores import usable_cores

MAX_MATRIX_STATES = 20_000  # 400 MB as booleans.
TILED_STATES = 20_000  # Tiles take two passes, but use every core and little memory, and Ctrl-C stops them.


def rqa(
    x: ArrayLike,
    *,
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
    progress: bool | Callable[[float], object] = True,
) -> RQAResult:
    """Quantify the recurrences of ``x``: how often, and in lines how long, its states come back.

    Args:
        x: One series, or samples by variables. Finite, and at most 10 million states long.
        dim: The embedding dimension. 1 takes the samples as the states.
        delay: The embedding delay, in samples.
        recurrence_rate: Use the smallest threshold at which this share of the matrix is recurrent.
            0.05 where none of the next three is given in its place.
        threshold: States at most this far apart are recurrent.
        threshold_std: The threshold in standard deviations of ``x``.
        neighbours: Each state recurs with so many of the nearest, itself included, and with any that tie
            with the last of those. The matrix is then not symmetric.
        lmin: The shortest diagonal line that counts.
        vmin: The shortest vertical line that counts.
        theiler: Diagonal lines are counted where ``abs(i - j) >= theiler``.
        norm: ``"euclidean"``, ``"maximum"`` or ``"manhattan"``.
        extended: Whether to give the further measures of ``ExtendedRQAResult``. That takes longer.
        progress: Whether a long run shows a bar, where stderr is a terminal. Or a function that the calling
            thread gives the share done, ending with 1. An exception from it stops the run.

    Returns:
        An ``RQAResult``, with ``rr``, ``det``, ``l_mean``, ``l_max``, ``lam``, ``tt``, ``w_mean`` and
        ``threshold``.

    References:
        Marwan, Romano, Thiel and Kurths (2007), Recurrence plots for the analysis of complex systems.
        docs/rqa.md has the conventions for the threshold, the Theiler window and the borders.

    >>> result = rqa([0, 1, 2, 0, 1, 2, 0, 1], threshold=0.5)
    >>> result.det, result.l_max
    (1.0, 5)
    """
    options = check_options(
        dim=dim, delay=delay, recurrence_rate=recurrence_rate, threshold=threshold,
        threshold_std=threshold_std, neighbours=neighbours, lmin=lmin, vmin=vmin, theiler=theiler,
        norm=norm, extended=extended,
    )  # fmt: skip
    columns = checked_columns(x, options, tiles.MAX_STATES)
    with reporting(progress, "RQA") as report:
        values = measure_window(options, columns, report)
        report(1.0)
    return result_of(values)


def recurrence_matrix(
    x: ArrayLike,
    *,
    dim: int = 1,
    delay: int = 1,
    recurrence_rate: float | None = None,
    threshold: float | None = None,
    threshold_std: float | None = None,
    neighbours: int | None = None,
    norm: str = "euclidean",
) -> NDArray[np.bool_]:
    """Mark which states of ``x`` recur, for at most 20,000 states. The arguments are those of ``rqa``.

    Returns:
        R(i, j): booleans, states by states, true where two states are at most the threshold apart.

    References:
        Eckmann, Kamphorst and Ruelle (1987), Recurrence plots of dynamical systems.

    >>> recurrence_matrix([0, 5, 1], threshold=1).astype(int)
    array([[1, 0, 1],
           [0, 1, 0],
           [1, 0, 1]])
    """
    options = check_options(
        dim=dim, delay=delay, recurrence_rate=recurrence_rate, threshold=threshold,
        threshold_std=threshold_std, neighbours=neighbours, norm=norm,
    )  # fmt: skip
    columns = checked_columns(x, options, MAX_MATRIX_STATES)
    return matrix_of(options.for_samples(columns), columns)


def line_histograms(
    x: ArrayLike,
    *,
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
) -> LineHistograms:
    """The line lengths of the recurrence matrix and their entropies. The arguments are those of ``rqa``.

    Returns:
        A ``LineHistograms``: the counts of ``diagonal``, ``vertical`` and ``white`` lines by length, and the
        entropy of each.

    References:
        Marwan, Romano, Thiel and Kurths (2007), Recurrence plots for the analysis of complex systems.
        docs/rqa.md has the conventions for the threshold, the Theiler window and the borders.

    >>> line_histograms([0, 1, 2, 0, 1, 2, 0, 1], threshold=0.5).diagonal
    array([0, 0, 2, 0, 0, 2, 0, 0, 0])
    """
    options = check_options(
        dim=dim, delay=delay, recurrence_rate=recurrence_rate, threshold=threshold,
        threshold_std=threshold_std, neighbours=neighbours, lmin=lmin, vmin=vmin, theiler=theiler, norm=norm,
    )  # fmt: skip
    columns = checked_columns(x, options, MAX_STATES)
    options = options.for_samples(columns)
    if options.suits_engine and not is_long(options, columns):
        engine = engine_on(columns, options, measured=False)
        lines = count_lines(engine.plan, [engine.words(0)])
    else:
        matrix = rows_of(options, columns)
        lines = count_lines(matrix.plan, blocks_of([matrix]))
    diagonal, vertical, white = lines.histograms
    return LineHistograms(diagonal, vertical, white, *entropies(lines, options))


def measure_window(
    options: Options, columns: Floats, report: Listener = lambda share: None, of_x: int = 0
) -> Floats:
    """The values of ``rqa``, for finite samples by variables.

    With ``of_x``, here and below, the matrix is that of so many last samples against those before them.
    """
    options, long = options.for_samples(columns), is_long(options, columns, of_x)
    if not options.suits_engine or (long and options.extended):
        stages = Stages(report)
        return measure_rows([rows_of(options, columns, stages, of_x)], options, stages)
    if long:
        return tiles.measures(
            options.plan(len(columns), columns.shape[1], of_x), columns, report, usable_cores()
        )
    return values_in(engine_on(columns, options, of_x), options)


def with_known_threshold(options: Options, columns: Floats, stages: Stages, of_x: int = 0) -> Options:
    """``options``, with the threshold that their rate or ``threshold_std`` comes to."""
    if not options.recurrence_rate:
        return options.for_samples(columns)
    values = measure_window(replace(options, extended=False, lmin=1, vmin=1), columns, stages.next(0.3), of_x)
    return options.at_threshold(float(values[-1]))


def rows_of(options: Options, columns: Floats, stages: Stages | None = None, of_x: int = 0) -> MatrixRows:
    """The matrix, a block at a time."""
    return MatrixRows(with_known_threshold(options, columns, stages or Stages(), of_x), columns, of_x)


def matrix_of(options: Options, columns: Floats, of_x: int = 0) -> NDArray[np.bool_]:
    """The matrix as booleans, oldest state first."""
    if not options.suits_engine or is_long(options, columns, of_x):
        return as_booleans([rows_of(options, columns, of_x=of_x)])
    return engine_on(columns, options, of_x, measured=False).matrix()


def is_long(options: Options, columns: Floats, of_x: int = 0) -> bool:
    """Whether the matrix is too large to keep whole."""
    return max(len(columns) - of_x, of_x) - options.span > TILED_STATES


def measure_rows(matrices: Sequence[MatrixRows], options: Options, stages: Stages | None = None) -> Floats:
    """The values of one matrix, or of the points that several share, with the threshold of the first."""
    lines = count_lines(matrices[0].plan, blocks_of(matrices, stages))
    return measures_of(lines, options, matrices[0].threshold())


def checked_columns(x: ArrayLike, options: Options, limit: int, name: str = "x") -> Floats:
    """``x`` as samples by variables, or an error that says why it cannot be analysed."""
    series = as_series(x, name, multivariate=True, largest=LARGEST)
    columns = series if series.ndim == 2 else series[:, None]
    samples, variables = columns.shape
    options.states(
        samples, name if variables == 1 else f"{name} ({samples} by {variables}, time down)", limit=limit
    )
    warn_if_transposed(series, name, stacklevel=4)
    return columns


def engine_on(columns: Floats, options: Options, of_x: int = 0, measured: bool = True) -> Engine:
    """An engine that holds the matrix of ``columns``."""
    engine = Engine(options, len(columns), variables=columns.shape[1], of_x=of_x, measured=measured)
    engine.advance(columns)
    return engine
