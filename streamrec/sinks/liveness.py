"""What is known of each monitor, and whether its word still counts."""

import time
from collections.abc import Callable
from datetime import datetime
from typing import Any

from streamrec.status import MonitorStatus

STALE_AFTER_S = 10.0
_MAX_MONITORS = 1024

Json = dict[str, Any]


class Ward:
    """The latest status of each monitor."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._heard: dict[str, tuple[MonitorStatus, float]] = {}

    def update(self, status: MonitorStatus) -> bool:
        """Take a status, and say whether a state has changed with it."""
        before, _ = self._heard.pop(status.monitor, (None, 0.0))
        if len(self._heard) >= _MAX_MONITORS:
            del self._heard[next(iter(self._heard))]
        if before and not status.online and not status.streams:
            # A last will names no streams, and the page should show which ones went unwatched.
            status = status.model_copy(update={"streams": before.streams})
        # A first status may be one that a broker has kept for days. Later ones are timed by our own clock.
        self._heard[status.monitor] = (status, self._clock() - (0.0 if before else _age_s(status)))
        return before is None or _states(before) != _states(status)

    def monitors(self) -> list[Json]:
        """Each monitor by name. The streams of one that is offline or stale have the state ``unknown``."""
        now = self._clock()
        return [_describe(status, now - at) for _, (status, at) in sorted(self._heard.items())]


def _age_s(status: MonitorStatus) -> float:
    try:
        return max(0.0, time.time() - datetime.fromisoformat(status.time or "").timestamp())
    except (ValueError, OverflowError):
        return 0.0


def _states(status: MonitorStatus) -> tuple[bool, list[tuple[str, str]]]:
    return status.online, [(stream.name, stream.state) for stream in status.streams]


def _describe(status: MonitorStatus, age_s: float) -> Json:
    state = "offline" if not status.online else "stale" if age_s > STALE_AFTER_S else "online"
    streams = [stream.model_dump() for stream in status.streams]
    if state != "online":
        why = "is offline" if state == "offline" else f"has not been heard for {age_s:.0f} s"
        for stream in streams:
            during = "; a seizure alert was on" if stream["state"] == "ictal" else ""
            stream.update(state="unknown", detail=f"its monitor {why}{during}")
    return {
        "monitor": status.monitor,
        "state": state,
        "age_s": round(age_s, 1),
        "problems": list(status.problems),
        "streams": streams,
    }
