"""The table of windowed measures, and the call that fills it."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.errors import InputError, require, suggest
from streamrec.measures.checks import positive_number
from streamrec.offline.features_file import quoted_cell
from streamrec.offline.windowed.channel_samples import channel_samples
from streamrec.offline.windowed.windowed_function import WindowBatch, WindowedFunction
from streamrec.reading import Floats
from streamrec.runtime.atomic_files import write_whole
from streamrec.text import user_path

Function = Callable[..., Any]

# About so many values are read at a time: 32 MB.
_PIECE_VALUES = 2**22
_INDEX_COLUMNS = ("start_s", "end_s", "channel")


@dataclass(frozen=True, eq=False)
class MeasureTable:
    """Measures by window and channel. ``table["rqa.det"]`` is ``table.values["rqa.det"]``.

    Attributes:
        start_s: Where each window starts, in seconds from the first sample.
        end_s: Where it ends.
        channels: The labels.
        values: By name, windows by channels. A measure of two series is windows by channels by partners,
            with the channel as its first argument. NaN where a window was not measured.
    """

    start_s: Floats
    end_s: Floats
    channels: tuple[str, ...]
    values: dict[str, Floats] = field(repr=False)

    def __getitem__(self, name: str) -> Floats:
        if name not in self.values:
            raise KeyError(f"The table has no {name!r}. {suggest(str(name), self.values)}")
        return self.values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def __repr__(self) -> str:
        names = ", ".join(self.values)
        return f"<MeasureTable of {len(self.start_s)} windows by {len(self.channels)} channels: {names}>"

    def columns(self) -> dict[str, NDArray[Any]]:
        """Lay the table out flat, with a row for each window and channel.

        Returns:
            ``start_s``, ``end_s``, ``channel`` and each measure, as arrays of one length. A measure of two
            series has a column for each partner, such as ``rho_pi.T7``.
        """
        count = len(self.channels)
        index = (
            self.start_s.repeat(count),
            self.end_s.repeat(count),
            np.tile(self.channels, len(self.start_s)),
        )
        flat: dict[str, NDArray[Any]] = dict(zip(_INDEX_COLUMNS, index, strict=True))
        for name, values in self.values.items():
            if values.ndim == 2:
                flat[name] = values.flatten()
            else:
                flat |= {
                    f"{name}.{label}": values[:, :, k].flatten() for k, label in enumerate(self.channels)
                }
        return flat

    def to_dataframe(self) -> Any:
        """Hand the table to pandas, which must be installed.

        Returns:
            A ``pandas.DataFrame`` of ``columns()``.
        """
        return require("pandas", "pandas", "A DataFrame").DataFrame(self.columns())

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write ``columns()`` to a CSV file, with an empty cell for NaN. This needs no pandas."""
        columns, cells = self.columns(), [quoted_cell(label) for label in self.channels]
        numbers = np.column_stack([values for name, values in columns.items() if name != "channel"])
        lines = [",".join(map(quoted_cell, columns))]
        for k, row in enumerate(numbers):
            start, end, *values = (repr(value).replace("nan", "") for value in row.tolist())
            lines.append(",".join([start, end, cells[k % len(cells)], *values]))
        write_whole(user_path(path), "\n".join([*lines, ""]).encode())


def windowed_measures(
    data: Any,
    measures: Mapping[str, Function] | Iterable[Function] | Function,
    *,
    window_s: float,
    hop_s: float | None = None,
    fs: float | None = None,
    labels: Sequence[str] | None = None,
    channels: Sequence[str] | None = None,
) -> MeasureTable:
    """Compute any measures in every window of every channel.

    Each value is what the function gives for that window alone. A window that holds NaN or infinity, or
    that a Raw's ``BAD`` annotation touches, is NaN. So is one that the function refuses with an
    ``InputError``, of which a warning tells. ``rqa``, ``joint_rqa``, ``permutation_entropy`` and
    ``order_coupling`` run on sliding engines, unless they are wrapped in a function of your own.

    Args:
        data: An array of samples by channels, one series, or an mne Raw, which is taken in its own units.
        measures: Functions by name, or a list of them. ``functools.partial`` sets their arguments. One that
            requires two series is called on every ordered pair of channels, and one that has an argument
            ``fs`` is given the rate. It returns a number, a row of them (``NAME.1``, ``NAME.2``, ...), or a
            dict, dataclass or named tuple (``NAME.FIELD`` for each field that is a number).
        window_s: The length of a window, rounded to samples.
        hop_s: From the start of one window to that of the next. By default ``window_s``.
        fs: An array's rate in hertz.
        labels: An array's channel labels. By default a DataFrame's column names, else ch1, ch2, ...
        channels: The labels to measure. By default all of an array, and a Raw's data channels that are not
            marked as bad.

    Returns:
        A ``MeasureTable``: ``table[NAME]`` is windows by channels, and ``to_dataframe()`` and ``to_csv()``
        give a row for each window and channel.

    >>> from functools import partial
    >>> from streamrec import rqa
    >>> x = np.random.default_rng(0).normal(size=(1000, 3))
    >>> table = windowed_measures(x, {"rqa": partial(rqa, dim=2), "range": np.ptp}, fs=100, window_s=2)
    >>> table["rqa.det"].shape, table.end_s[:2], table.channels
    ((5, 3), array([2., 4.]), ('ch1', 'ch2', 'ch3'))
    """
    functions, source = _by_name(measures), channel_samples(data, fs, labels, channels)
    size = _samples(window_s, "window_s", source.fs)
    hop = size if hop_s is None else _samples(hop_s, "hop_s", source.fs)
    if source.length < size:
        raise InputError(
            f"data is too short: it is {source.length} samples by {len(source.labels)} channels, and a "
            f"window has {size} samples. Shorten window_s, or pass data.T if time runs along the rows."
        )
    hop = min(hop, source.length)
    starts = np.arange(0, source.length - size + 1, hop)
    unmarked = source.unmarked(starts, size)
    gathered = [
        WindowedFunction(*named, source.fs, source.labels, len(starts)) for named in functions.items()
    ]

    at_a_time = max(1, max(size, _PIECE_VALUES // len(source.labels)) // hop)
    for first in range(0, len(starts), at_a_time):
        piece = starts[first : first + at_a_time]
        samples = source.read(int(piece[0]), int(piece[-1]) + size)
        usable = unmarked[first : first + at_a_time] & _finite(samples, piece - piece[0], size)
        for function in gathered:
            function.add(WindowBatch(samples, size, hop, first, usable))

    values: dict[str, Floats] = {}
    for function in gathered:
        columns = function.columns()
        if taken := columns.keys() & {*values, *_INDEX_COLUMNS}:
            raise InputError(f"The table would have two columns called {min(taken)!r}. Rename a measure.")
        values |= columns
        if function.refused:
            warnings.warn(f"{function.refused} windows are left NaN. First {function.refusal}", stacklevel=2)
    return MeasureTable(starts / source.fs, (starts + size) / source.fs, source.labels, values)


def _by_name(measures: Any) -> dict[str, Function]:
    if isinstance(measures, Mapping):
        named = [(str(name), function) for name, function in measures.items()]
    else:
        functions = measures if np.iterable(measures) else [measures]
        inner = [(one.func if isinstance(one, partial) else one, one) for one in functions]
        named = [(getattr(func, "__name__", type(func).__name__).strip("<>"), one) for func, one in inner]
    if not named or not all(callable(function) for _, function in named):
        raise InputError('measures must be functions, as in {"entropy": streamrec.permutation_entropy}.')
    if len(dict(named)) < len(named):
        raise InputError("Two of the measures have one name. Pass a dict, with a name for each.")
    return dict(named)


def _samples(seconds: float, name: str, fs: float) -> int:
    count = round(min(positive_number(seconds, name) * fs, 1e15))
    if not count:
        raise InputError(f"{name} must be at least one sample, {1 / fs:g} s, not {seconds:g} s.")
    return count


def _finite(samples: Floats, starts: NDArray[Any], size: int) -> NDArray[np.bool_]:
    """Windows by channels: whether every sample is finite."""
    finite, lost = np.ones((len(starts), samples.shape[1]), np.bool_), ~np.isfinite(samples)
    for channel in np.flatnonzero(lost.any(axis=0)):
        places = np.flatnonzero(lost[:, channel])
        finite[:, channel] = np.searchsorted(places, starts) == np.searchsorted(places, starts + size)
    return finite
