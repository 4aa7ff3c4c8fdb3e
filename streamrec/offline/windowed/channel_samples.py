"""An array or an mne Raw as labelled channels, with the stretches that are marked as bad."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.channels import distinct_labels, position_of
from streamrec.errors import InputError
from streamrec.measures.checks import as_series, is_mne_raw, positive_number
from streamrec.reading import Floats, Mask


@dataclass(frozen=True)
class BadStretch:
    """Samples ``start`` to before ``stop``, on some columns. One without length marks a break."""

    start: int
    stop: int
    columns: list[int] | slice


@dataclass(frozen=True)
class ChannelSamples:
    """``read(start, stop)`` gives samples by channels, so a Raw need not be loaded whole."""

    fs: float
    labels: tuple[str, ...]
    length: int
    read: Callable[[int, int], Floats]
    bad: Sequence[BadStretch] = ()

    def unmarked(self, starts: NDArray[np.int64], window: int) -> Mask:
        """Windows by channels: whether no bad stretch touches the window."""
        good = np.ones((len(starts), len(self.labels)), np.bool_)
        for stretch in self.bad:
            first, past = np.searchsorted(starts, [stretch.start - window + 1, stretch.stop])
            good[first:past, stretch.columns] = False
        return good


def channel_samples(
    data: Any, fs: float | None, labels: Sequence[str] | None, channels: Sequence[str] | None
) -> ChannelSamples:
    """``data``, as those arguments of ``windowed_measures`` describe it."""
    if is_mne_raw(data):
        if labels is not None or fs not in (None, data.info["sfreq"]):
            raise InputError("A Raw has its own rate and labels. Leave out fs and labels.")
        return _of_raw(data, channels)
    if isinstance(data, str | PathLike):
        raise InputError("data must be an array or an mne Raw, not a path. Open it with mne.io.read_raw.")
    series = as_series(data, "data", multivariate=True, finite=False)
    if fs is None:
        raise InputError("An array needs fs, its rate in hertz.")
    samples = series if series.ndim == 2 else series[:, None]
    headings = list(getattr(data, "columns", ()))
    if labels is None and headings and all(isinstance(heading, str) for heading in headings):
        labels = headings
    names = [""] * samples.shape[1] if labels is None else _names(labels, "labels")
    if len(names) != samples.shape[1]:
        raise InputError(
            f"There are {len(names)} labels, and data is {len(samples)} samples by {samples.shape[1]} "
            "channels. Give one for each column, with time down the rows."
        )
    known = distinct_labels(names)
    columns = list(range(len(known))) if channels is None else _positions(channels, known)
    return ChannelSamples(
        positive_number(fs, "fs"),
        tuple(known[column] for column in columns),
        len(samples),
        lambda start, stop: samples[start:stop].take(columns, axis=1),
    )


def _of_raw(raw: Any, channels: Sequence[str] | None) -> ChannelSamples:
    picks = _data_channels(raw) if channels is None else _positions(channels, raw.ch_names)
    fs, labels = float(raw.info["sfreq"]), tuple(str(raw.ch_names[pick]) for pick in picks)
    bad = []
    for note in raw.annotations:
        # In any case of letters, as in mne.
        if note["description"].lower().startswith("bad"):
            onset, named = note["onset"] - raw.first_time, note.get("ch_names", ())
            columns = [column for column, label in enumerate(labels) if label in named]
            start, stop = round(onset * fs), round((onset + np.nan_to_num(note["duration"])) * fs)
            bad.append(BadStretch(start, stop, columns if named else slice(None)))

    def read(start: int, stop: int) -> Floats:
        values = raw.get_data(picks, start, stop, verbose=False).T
        return as_series(values, "data", multivariate=True, finite=False)

    return ChannelSamples(fs, labels, int(raw.n_times), read, bad)


def _data_channels(raw: Any) -> list[int]:
    """The good channels that mne counts as data. A Raw made without types has none, and gives all."""
    kinds = raw.get_channel_types()
    try:
        wanted = set(raw.get_channel_types(only_data_chs=True))
    except ValueError:
        wanted = set(kinds) - {"stim"}
    picks = [k for k, kind in enumerate(kinds) if kind in wanted and raw.ch_names[k] not in raw.info["bads"]]
    if not picks:
        raise InputError("The Raw has no data channel that is not marked as bad. Name some with channels.")
    return picks


def _positions(channels: Sequence[str], labels: Sequence[str]) -> list[int]:
    return list(dict.fromkeys(position_of(name, labels) for name in _names(channels, "channels")))


def _names(given: Any, argument: str) -> list[str]:
    names = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f'{argument} must be one or more labels, such as ["F7", "T7"], not {given!r}.')
    return [str(name) for name in names]
