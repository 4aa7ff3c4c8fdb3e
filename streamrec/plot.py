"""Figures of the measures. Each function draws on the matplotlib axes it is given, and returns them.

Without axes it makes a pyplot figure. A side panel is an inset of the axes, found in ``ax.child_axes``.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamrec.errors import InputError, require
from streamrec.measures.checks import as_series, positive_number
from streamrec.measures.ordinal.order_plot import order_recurrence_matrix
from streamrec.measures.rqa.two_series import cross_recurrence_matrix, joint_recurrence_matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from streamrec.measures.structure.symbols import RecurrenceStructure

__all__ = [
    "plot_cross_recurrence",
    "plot_joint_recurrence",
    "plot_measures",
    "plot_order_recurrence",
    "plot_recurrence",
    "plot_structure",
]

_MOST_PIXELS = 2000
_MOST_ASPECT = 3  # A longer matrix is stretched to fill the axes.
_MOST_NAMED_CHANNELS = 10
_POWER_RANGE_DB = 50


def plot_recurrence(matrix: ArrayLike, *, fs: float | None = None, ax: Axes | None = None) -> Axes:
    """A recurrence matrix, or the (t, t') form of an order recurrence plot, with rows along the x axis.

    Args:
        matrix: Booleans; true is drawn black.
        fs: The rate of its rows in hertz, for axes in seconds.
        ax: Where to draw.

    Returns:
        The axes.

    References:
        Eckmann, Kamphorst and Ruelle (1987), Recurrence plots of dynamical systems.
    """
    dots = np.asarray(matrix)
    if dots.ndim != 2 or not dots.size or dots.dtype.kind not in "biuf":
        raise InputError(
            f"matrix must be two-dimensional and boolean, not {dots.dtype} of shape {dots.shape}. "
            "Make one with recurrence_matrix or order_recurrence_matrix."
        )
    step, unit = _time_unit(fs)
    ax = ax or _new_axes(1, 5, 5)[0]
    _draw_dots(ax, dots, 0, 0, step)
    ax.set(xlabel=f"t ({unit})", ylabel=f"t′ ({unit})", aspect="equal")
    return ax


def plot_cross_recurrence(
    x: ArrayLike, y: ArrayLike, *, fs: float | None = None, ax: Axes | None = None, **options: Any
) -> Axes:
    """The cross recurrence plot of two series, with ``x`` above it and ``y`` on its right.

    ``options`` go to ``cross_recurrence_matrix``. With ``fs``, in hertz, the axes are in seconds.

    Returns:
        The axes. The panels of the series are in their ``child_axes``.

    References:
        Marwan, Romano, Thiel and Kurths (2007), Recurrence plots for the analysis of complex systems.
    """
    return _plot_beside_series(cross_recurrence_matrix(x, y, **options), x, y, fs, ax)


def plot_joint_recurrence(
    x: ArrayLike, y: ArrayLike, *, fs: float | None = None, ax: Axes | None = None, **options: Any
) -> Axes:
    """The joint recurrence plot of two series, with ``x`` above it and ``y`` on its right.

    ``options`` go to ``joint_recurrence_matrix``. With ``fs``, in hertz, the axes are in seconds.

    Returns:
        The axes. The panels of the series are in their ``child_axes``.

    References:
        Marwan, Romano, Thiel and Kurths (2007), Recurrence plots for the analysis of complex systems.
    """
    return _plot_beside_series(joint_recurrence_matrix(x, y, **options), x, y, fs, ax)


def plot_order_recurrence(
    x: ArrayLike,
    y: ArrayLike,
    *,
    dim: int = 3,
    delay: int = 1,
    max_lag: int,
    fs: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The (t, tau) order recurrence plot of two series, with rr(tau) on its right.

    The arguments are those of ``order_coupling``. With ``fs``, in hertz, the axes are in seconds.

    Returns:
        The axes. The panel of rr(tau) is in their ``child_axes``.

    References:
        Groth (2005), Visualization of coupling in time series by order recurrence plots, Eq. 3 and Fig. 6.
    """
    if max_lag is None:
        raise InputError("max_lag is needed. Draw the (t, t') form with plot_recurrence.")
    dots = order_recurrence_matrix(x, y, dim=dim, delay=delay, max_lag=max_lag)
    step, unit = _time_unit(fs)
    ax = ax or _new_axes(1, 9, 3)[0]
    _draw_dots(ax, dots, max_lag, -max_lag, step)
    ax.set(xlabel=f"t ({unit})", ylabel=f"τ ({unit})")

    counts = dots.sum(axis=0)
    side = ax.inset_axes((1.02, 0, 0.14, 1), sharey=ax)
    side.fill_betweenx(np.arange(-max_lag, max_lag + 1) * step, counts / (counts.sum() or 1), color="0.35")
    side.set(xlabel="rr(τ)", xlim=(0, None))
    side.tick_params(labelleft=False)
    side.locator_params(axis="x", nbins=2)
    side.xaxis.set_major_formatter("{x:g}")
    return ax


def plot_structure(structure: RecurrenceStructure, *, ax: Axes | None = None) -> Axes:
    """The time-frequency plot of a ``recurrence_structure`` result, under its bar of symbols.

    Transients are pale grey, and each recurring state has a colour. Where there are no
    frequencies, a delay embedding's series or the states' variables are drawn instead.

    Returns:
        The axes. The bar of symbols is in their ``child_axes``.

    References:
        Fedotenkova, beim Graben, Sleigh and Hutt (2016), Time-frequency representations as phase space
            reconstruction in symbolic recurrence structure analysis, Fig. 2.
    """
    if not hasattr(structure, "symbols"):
        raise InputError(f"plot_structure draws what recurrence_structure returns, not {type(structure)}.")
    ax = ax or _new_axes(1, 9, 3.5)[0]
    start, stop = _edges(structure.times)
    if structure.frequencies is None:
        shown = structure.states if structure.delay is None else structure.states[:, [structure.dim // 2]]
        ax.plot(structure.times, shown, color="0.2" if shown.shape[1] == 1 else None, linewidth=0.7)
        ax.set_ylabel("x")
    else:
        power = structure.states / (structure.states.max() or 1)
        decibels = 10 * np.log10(np.maximum(power, 10 ** (-_POWER_RANGE_DB / 10)))
        extent = (start, stop, *_edges(structure.frequencies))
        ax.imshow(decibels.T, origin="lower", aspect="auto", extent=extent, vmin=-_POWER_RANGE_DB, vmax=0)
        ax.set(ylabel="frequency (Hz)", ylim=(max(0.0, extent[2]), extent[3]))
    ax.set(xlabel="t (s)", xlim=(start, stop))

    # tab20 alternates dark and light colours. The ten dark ones go first.
    colours = np.array(_matplotlib("matplotlib").colormaps["tab20"].colors)[np.r_[0:20:2, 1:20:2]]
    symbols = structure.symbols
    row = np.where(symbols[:, None] == 0, 0.94, colours[(symbols - 1) % len(colours)])
    bar = ax.inset_axes((0, 1.02, 1, 0.09), sharex=ax)
    bar.imshow(row[None], aspect="auto", interpolation="nearest", extent=(start, stop, 0, 1))
    bar.set_yticks([0.5], ["symbols"])
    bar.tick_params(left=False, bottom=False, labelbottom=False)
    return ax


def plot_measures(
    times: ArrayLike,
    measures: Mapping[str, ArrayLike],
    *,
    channels: Sequence[str] = (),
    spans: Iterable[tuple[float, float]] = (),
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Measures over time, one under another. NaN leaves a gap.

    Args:
        times: In seconds.
        measures: By name, one value for each time, or times by channels. Over ten channels are drawn
            in grey under their median.
        channels: Labels for the legend.
        spans: Stretches to shade, such as seizures, as (start, stop) in seconds.
        axes: One for each measure.

    Returns:
        The axes, one for each measure.
    """
    t = as_series(times, "times")
    series = {name: as_series(v, name, multivariate=True, finite=False) for name, v in measures.items()}
    if not series:
        raise InputError("There are no measures to draw. Give at least one, by name.")
    for name, values in series.items():
        if len(values) != len(t):
            raise InputError(f"{name} has {len(values)} values for {len(t)} times. Give one for each time.")
    panels = _new_axes(len(series), 9, 0.6 + 1.5 * len(series)) if axes is None else [*np.array(axes).flat]
    if len(panels) != len(series):
        raise InputError(f"There are {len(panels)} axes for {len(series)} measures. Give one for each.")

    shaded, legend_due = list(spans), True
    for ax, (name, values) in zip(panels, series.items(), strict=True):
        if values.ndim == 2 and values.shape[1] > _MOST_NAMED_CHANNELS:
            ax.plot(t, values, color="0.75", linewidth=0.5)
            median = np.ma.median(np.ma.masked_invalid(values), axis=1).filled(np.nan)
            lines, labels = ax.plot(t, median, linewidth=1.3), [f"median of {values.shape[1]} channels"]
        else:
            lines, labels = ax.plot(t, values, linewidth=1), list(channels)
        if legend_due and len(lines) == len(labels):
            legend_due = False
            legend = ax.legend(lines, labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False)
            for text in legend.get_texts():
                text.set_parse_math(False)
        for start, stop in shaded:
            ax.axvspan(start, stop, color="tab:red", alpha=0.12, linewidth=0)
        ax.set_ylabel(name, parse_math=False)
        ax.margins(x=0)
    panels[-1].set_xlabel("t (s)")
    return panels


def _plot_beside_series(
    matrix: NDArray[np.bool_], x: ArrayLike, y: ArrayLike, fs: float | None, ax: Axes | None
) -> Axes:
    """A state is drawn at the time of its first sample."""
    step, _ = _time_unit(fs)
    ax = plot_recurrence(matrix, fs=fs, ax=ax or _new_axes(1, 6, 6)[0])
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    # Equally thick panels, also beside a matrix that is not square.
    (rows, columns), thickness = matrix.shape, 0.12 * max(matrix.shape)
    if max(rows, columns) > _MOST_ASPECT * min(rows, columns):
        ax.set_aspect("auto")
        height = width = 0.12
    else:
        height, width = thickness / columns, thickness / rows
    top = ax.inset_axes((0, 1 + height / 6, 1, height), sharex=ax)
    side = ax.inset_axes((1 + width / 6, 0, width, 1), sharey=ax)
    top.plot(np.arange(rows) * step, np.asarray(x)[:rows], linewidth=0.7)
    side.plot(np.asarray(y)[:columns], np.arange(columns) * step, linewidth=0.7)
    top.set(ylabel="x", yticks=[])
    side.set(xlabel="y", xticks=[])
    top.tick_params(labelbottom=False)
    side.tick_params(labelleft=False)
    ax.set(**limits)
    return ax


def _matplotlib(module: str) -> Any:
    return require(module, "plot", "Drawing a figure")


def _new_axes(rows: int, width: float, height: float) -> list[Axes]:
    pyplot = _matplotlib("matplotlib.pyplot")
    _, axes = pyplot.subplots(rows, sharex=True, squeeze=False, figsize=(width, height), layout="constrained")
    return list(axes[:, 0])


def _time_unit(fs: float | None) -> tuple[float, str]:
    return (1.0, "samples") if fs is None else (1 / positive_number(fs, "fs"), "s")


def _edges(centres: NDArray[np.float64]) -> tuple[float, float]:
    half = (centres[-1] - centres[0]) / max(1, len(centres) - 1) / 2
    return float(centres[0] - half), float(centres[-1] + half)


def _draw_dots(ax: Axes, dots: NDArray[Any], first_row: int, first_column: int, step: float) -> None:
    """Rows along x. A large matrix is averaged first, or matplotlib would copy all of it as floats."""
    rows, columns = dots.shape
    starts = np.linspace(0, columns, min(columns, _MOST_PIXELS), endpoint=False).astype(int)
    row_starts = np.linspace(0, rows, min(rows, _MOST_PIXELS), endpoint=False).astype(int)
    sums = [np.add.reduceat(strip.mean(axis=0), starts) for strip in np.split(dots, row_starts[1:])]
    shades = np.array(sums) / np.diff(starts, append=columns)
    left, bottom = (first_row - 0.5) * step, (first_column - 0.5) * step
    extent = (left, left + rows * step, bottom, bottom + columns * step)
    # Averaged, the usual few points in a hundred would leave the picture nearly white.
    norm = _matplotlib("matplotlib.colors").PowerNorm(0.4 if dots.dtype == np.bool_ else 1, 0, 1)
    ax.imshow(shades.T, origin="lower", aspect="auto", extent=extent, cmap="Greys", norm=norm)
