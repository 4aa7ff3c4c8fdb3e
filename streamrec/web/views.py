"""What the page draws of an excerpt, as JSON. These run off the event loop, and are no public API."""

from base64 import b64encode
from collections.abc import Callable
from dataclasses import asdict
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from streamrec.errors import InputError
from streamrec.reading import Floats
from streamrec.web.derivations import Montage, montages
from streamrec.web.excerpt import Excerpt
from streamrec.web.pictures import Pictures
from streamrec.web.traces import Display, row_height, traces
from streamrec.web.ward import Json
from streamrec.web.wording import describe_measure, ruled_measures

_GAP = -32768
_MAX_POINTS = 1200
_MAX_VALUES = 2**24


class Query(BaseModel):
    """A live ``stream`` or an ``episode``'s clip, up to ``end`` or its last sample."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    stream: str | None = None
    episode: str | None = None
    end: float | None = None
    seconds: float = Field(default=10, ge=0.05, le=120)
    columns: int = Field(default=1000, ge=50, le=4000)
    montage: Montage | None = None
    highpass_hz: float = Field(default=1, ge=0, le=1000)
    lowpass_hz: float | None = Field(default=None, ge=0, le=10_000)
    notch: bool = True
    channel: str | None = None
    partner: str | None = None
    every_measure: bool = False

    def end_in(self, excerpt: Excerpt) -> float:
        """The stream time at which the view ends. A page may reach past the last sample."""
        end = excerpt.end_s if self.end is None else self.end
        return min(max(end, excerpt.start_s), excerpt.end_s + self.seconds)


def traces_view(excerpt: Excerpt, query: Query) -> Json:
    """One page of traces: 16-bit points, with a factor for each row."""
    info, end_s = excerpt.info, query.end_in(excerpt)
    highpass_hz, lowpass_hz = query.highpass_hz, query.lowpass_hz
    if 0 < highpass_hz < 0.1 or 0 < (lowpass_hz or 0) < 1:
        raise InputError("The lowest filters are 0.1 Hz for the high-pass and 1 Hz for the low-pass.")
    if query.seconds * info.fs * len(info.labels) > _MAX_VALUES:
        raise InputError("This page holds too many samples. Choose a shorter time base.")
    display = Display(query.montage, highpass_hz, lowpass_hz, query.notch)
    page = traces(excerpt, end_s - query.seconds, end_s, query.columns, display)
    factors = np.fmax.reduce(np.abs(page.points), axis=1, initial=1e-30) / 32767
    points = np.nan_to_num(np.rint(page.points / factors[:, None]), nan=_GAP)
    rows = [
        {
            "label": row.label,
            "inputs": [info.labels[position] for position in (row.plus, row.minus) if position is not None],
            "side": row.side,
            "group": row.group,
            "factor": factor,
        }
        for row, factor in zip(page.rows, factors.tolist(), strict=True)
    ]
    return {
        "rows": rows,
        "points": _encode(points.astype("<i2")),
        "start_s": page.start_s,
        "step_s": page.step_s,
        "end_s": end_s,
        "kept_s": [excerpt.start_s, excerpt.end_s],
        "row_height": row_height(page.points),
        "unit": info.unit,
        "fs": info.fs,
        "montages": montages(info.labels),
        "display": asdict(page.display),
    }


def measures_view(excerpt: Excerpt, query: Query) -> Json:
    """One channel's measures with their baselines and thresholds."""
    if not excerpt.steps:
        return {"channels": [], "channel": None, "times": [], "measures": []}
    channel = _position(excerpt.channels, query.channel, _first_with_values(excerpt))
    times = np.array([step.t for step in excerpt.steps])
    numbers = np.array([step.numbers[:, :, channel] for step in excerpt.steps])
    # A gap gets a point with no value, so that no line crosses it.
    gaps = np.flatnonzero(np.diff(times) > 1.5 * excerpt.config.hop_s) + 1
    times = np.insert(times, gaps, times[gaps - 1] + excerpt.config.hop_s)
    numbers = np.insert(numbers, gaps, np.nan, axis=0)
    if len(times) > _MAX_POINTS:
        starts = np.arange(0, len(times), ceil(2 * len(times) / _MAX_POINTS))
        extremes = [extreme.reduceat(numbers, starts) for extreme in (np.fmin, np.fmax)]
        numbers = np.stack(extremes, axis=1).reshape(-1, *numbers.shape[1:])
        times = (times[starts, None] + [0, excerpt.config.hop_s / 2]).ravel()
    ruled = ruled_measures(excerpt.config)
    names = dict.fromkeys([*ruled, *(excerpt.measures if query.every_measure or not ruled else ())])
    measures = [
        {
            "name": name,
            "about": describe_measure(excerpt.config, name),
            "ratio": ruled.get(name, False),
            "numbers": _encode(numbers[:, :, excerpt.measures.index(name)].T.astype("<f4")),
        }
        for name in names
    ]
    return {
        "channels": excerpt.channels,
        "channel": excerpt.channels[channel],
        "times": times.round(4).tolist(),
        "measures": measures,
    }


def pictures_view(excerpt: Excerpt, query: Query) -> Json:
    """The recurrence pictures. One that cannot be drawn has only a ``reason``."""
    end_s = min(query.end_in(excerpt), excerpt.end_s)
    pictures = Pictures(excerpt, end_s)
    labels = pictures.channels
    channel = _position(labels, query.channel, _first_with_values(excerpt))
    partner = _position(labels, query.partner, channel)

    def order() -> Json:
        plot = pictures.order_plot(channel, None if partner == channel else partner)
        rr = plot.rr.round(3).tolist()
        return {**_image(plot.matches), "rr": rr, "lags_s": plot.lags_s, "seconds": plot.seconds}

    def recurrence() -> Json:
        matrix, seconds = pictures.recurrence_plot(channel)
        return {**_image(matrix), "seconds": seconds}

    def coupling() -> Json:
        matrix = pictures.coupling()
        return {"values": _encode(matrix.astype("<f4")), "labels": labels[: len(matrix)], "of": len(labels)}

    def structure() -> Json:
        found, seconds = pictures.structure(channel)
        counts = {name: int(getattr(found, name)) for name in ("alphabet_size", "words", "lempel_ziv")}
        return {"symbols": found.symbols.tolist(), "seconds": seconds, **counts}

    return {
        "end_s": end_s,
        "channels": labels,
        "channel": labels[channel],
        "partner": None if partner == channel else labels[partner],
        "order": _attempt(order),
        "recurrence": _attempt(recurrence),
        "coupling": _attempt(coupling) if len(labels) > 1 else None,
        "structure": _attempt(structure) if pictures.has_structure else None,
    }


def _attempt(draw: Callable[[], Json]) -> Json:
    try:
        return draw()
    except InputError as error:
        return {"reason": str(error)}


def _position(labels: tuple[str, ...], label: str | None, default: int) -> int:
    return labels.index(label) if label is not None and label in labels else default


def _first_with_values(excerpt: Excerpt) -> int:
    return int(np.isfinite(excerpt.steps[-1].numbers[0]).any(axis=0).argmax()) if excerpt.steps else 0


def _image(shares: Floats) -> Json:
    return {"pixels": _encode(np.rint(255 * shares).astype(np.uint8)), "shape": shares.shape}


def _encode(array: NDArray[Any]) -> str:
    return b64encode(array.tobytes()).decode()
