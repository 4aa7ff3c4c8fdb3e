"""Each monitor's latest status, marked stale after 10 s without a heartbeat."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from streamrec.alert import Json
from streamrec.runtime import clock
from streamrec.status import MonitorStatus

STALE_AFTER_S = 10.0
_MAX_MONITORS = 1024


@dataclass(frozen=True)
class Heard:
    """A monitor's latest status, when it arrived, and how old it already was then."""

    status: MonitorStatus
    arrived: float
    delay_s: float

    @property
    def age_s(self) -> float:
        """How old the status is now."""
        return clock.now() - self.arrived + self.delay_s

    @property
    def state(self) -> Literal["online", "stale", "offline"]:
        """Only while it is ``online`` are the states of the monitor's streams known."""
        return "offline" if not self.status.online else "stale" if self.age_s > STALE_AFTER_S else "online"

    @property
    def absence(self) -> str:
        """Why the monitor is not online, as words that follow its name; empty where it is."""
        words = {"offline": "is offline", "stale": f"has not been heard for {self.age_s:.0f} s"}
        return words.get(self.state, "")

    def to_dict(self) -> Json:
        """The monitor as the dashboard's API gives it."""
        state, streams = self.state, [stream.model_dump() for stream in self.status.streams]
        for stream in streams if state != "online" else ():
            during = "; a seizure alert was on" if stream["state"] == "ictal" else ""
            stream.update(state="unknown", detail=f"its monitor {self.absence}{during}")
        return {
            "monitor": self.status.monitor,
            "state": state,
            "age_s": round(self.age_s, 1),
            "problems": list(self.status.problems),
            "streams": streams,
        }


class Liveness:
    """What the console, the subscriber and the dashboard know of the monitors."""

    def __init__(self) -> None:
        self._heard: dict[str, Heard] = {}

    def update(self, status: MonitorStatus) -> tuple[Heard | None, Heard]:
        """Take a status. Returns what was known of its monitor before, and what is known now."""
        before = self._heard.pop(status.monitor, None)
        if len(self._heard) >= _MAX_MONITORS:
            del self._heard[next(iter(self._heard))]
        if before and not status.online and not status.streams:
            # A last will names no streams, and the viewer should see which ones are no longer watched.
            status = status.model_copy(update={"streams": before.status.streams})
        # A first status may be one that a broker has kept for days. Later ones are timed by our own clock.
        heard = self._heard[status.monitor] = Heard(status, clock.now(), 0.0 if before else _age_s(status))
        return before, heard

    def monitors(self) -> list[Heard]:
        """All of them, by name. It may be called from any thread."""
        return [heard for _, heard in sorted(self._heard.copy().items())]


def _age_s(status: MonitorStatus) -> float:
    try:
        return max(0.0, clock.unix_time() - datetime.fromisoformat(status.time or "").timestamp())
    except (ValueError, OverflowError):
        return 0.0
