"""Episodes as stretches of time, and the arithmetic of such stretches."""

from collections.abc import Iterable
from dataclasses import dataclass

from streamrec.alert import Alert, Kind

Span = tuple[float, float]


@dataclass(frozen=True)
class Episode:
    """An alert's start and end together: raised at ``t``, for something that began about ``onset``."""

    onset: float
    t: float
    end: float
    channels: tuple[str, ...] = ()


def episodes_of(alerts: Iterable[Alert], kind: Kind) -> list[Episode]:
    """The closed episodes of one kind, in the order they were raised."""
    starts: dict[str, Alert] = {}
    closed = []
    for alert in alerts:
        if alert.kind == kind and alert.phase == "start":
            starts[alert.episode] = alert
        elif alert.kind == kind:
            start = starts.pop(alert.episode)
            closed.append(Episode(start.onset, start.t, alert.t, start.channels))
    return sorted(closed, key=lambda episode: episode.t)


def union(spans: Iterable[Span], *, joining_s: float = 0.0) -> list[Span]:
    """``spans`` in order, with those that touch or lie under ``joining_s`` apart made one.

    >>> union([(5, 9), (0, 2), (6, 7)])
    [(0, 2), (5, 9)]
    """
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and (start <= merged[-1][1] or start - merged[-1][1] < joining_s):
            merged[-1] = (merged[-1][0], max(merged[-1][1], end))
        else:
            merged.append((start, end))
    return merged


def seconds_in(spans: Iterable[Span], duration_s: float, *, outside: Iterable[Span] = ()) -> float:
    """How much of a recording ``spans`` cover, not counting what ``outside`` covers.

    >>> seconds_in([(0, 10), (5, 30)], 20, outside=[(8, 12)])
    16
    """

    def covered(some: Iterable[Span]) -> float:
        return sum(max(0, min(end, duration_s) - max(start, 0)) for start, end in union(some))

    excluded = list(outside)
    return covered([*spans, *excluded]) - covered(excluded)
