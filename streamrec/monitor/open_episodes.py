"""The open episodes of one subject, and those that the monitor raises itself."""

import uuid
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any

from streamrec.alert import Alert, Evidence, Kind, iso_time
from streamrec.runtime import clock
from streamrec.stream import SubjectId

OVERLOAD_LAG_S = 5.0
_CAUGHT_UP_LAG_S = 1.0
_CAUGHT_UP_FOR_S = 3.0


@dataclass(frozen=True, kw_only=True)
class Notice:
    """What the start or the end of an episode says."""

    t: float
    message: str
    onset: float = 0.0
    evidence: tuple[Evidence, ...] = ()
    interrupted: bool = False


class FaultState:
    """Decides when one kind of fault begins and ends. It raises no alert, so many subjects can follow it.

    Attributes:
        fault: What began the trouble, while it lasts.
        recovery: What ended it, afterwards.
    """

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.fault: Notice | None = None
        self.recovery = Notice(t=0.0, message="")


class OpenEpisodes:
    """Passes one subject's alerts on, and knows which episodes are open, whoever opened them.

    Of the monitor's own, at most one is open for each kind and one for each check.
    """

    def __init__(self, owner: SubjectId, emit: Callable[[Alert], None]) -> None:
        self._owner, self._emit = owner, emit
        self._detected: dict[str, Alert] = {}
        self._own: dict[Kind | FaultState, Alert] = {}

    def pass_on(self, alerts: Iterable[Alert]) -> None:
        """Emit what the detector decided."""
        for alert in alerts:
            if alert.phase == "start":
                self._detected[alert.episode] = alert
            else:
                self._detected.pop(alert.episode, None)
            self._emit(alert)

    def own(self, kind: Kind) -> Alert | None:
        """The start of the monitor's own open episode of ``kind``."""
        return self._own.get(kind)

    @property
    def any_own(self) -> bool:
        """Whether the monitor has an episode of its own open."""
        return bool(self._own)

    def follow(self, check: FaultState) -> None:
        """Open or close the episode of ``check``, as it now stands."""
        if fault := check.fault:
            self.begin(check, t=fault.t, onset=fault.onset, message=fault.message, evidence=fault.evidence)
        elif check in self._own:
            end = check.recovery
            self.end(check, t=end.t, message=end.message, evidence=end.evidence, interrupted=end.interrupted)

    def begin(
        self, cause: Kind | FaultState, *, t: float, onset: float, message: str, **details: Any
    ) -> None:
        """Open an episode, unless ``cause`` has one open."""
        if cause not in self._own:
            kind = cause.kind if isinstance(cause, FaultState) else cause
            details.update(message=message, time=iso_time(clock.unix_time()))
            details.update(asdict(self._owner))
            self._own[cause] = Alert.start(run=uuid.uuid4().hex, kind=kind, t=t, onset=onset, **details)
            self._emit(self._own[cause])

    def end(self, cause: Kind | FaultState, *, t: float, message: str, **details: Any) -> None:
        """Close the episode of ``cause``, if one is open."""
        if start := self._own.pop(cause, None):
            self._close(start, t, message, **details)

    def interrupt_detected(self, t: float, reason: str, *, at: float | None = None) -> None:
        """Close the episodes of a detector that is given up, at the Unix time ``at`` or now."""
        starts, self._detected = self._detected, {}
        for start in starts.values():
            self._close(start, t, reason, interrupted=True, at=at)

    def interrupt_own(self, t: float, reason: str) -> None:
        """Close the monitor's own episodes."""
        for cause in list(self._own):
            self.end(cause, t=t, message=reason, interrupted=True)

    def _close(self, start: Alert, t: float, message: str, at: float | None = None, **details: Any) -> None:
        stamp = iso_time(clock.unix_time() if at is None else at)
        self._emit(start.end(max(t, start.t), message=message, time=stamp, **details))


class Overload:
    """Raises ``overload`` when the detector lags or samples are dropped, and ends it with the count."""

    def __init__(self, episodes: OpenEpisodes) -> None:
        self._episodes = episodes
        self._before = self._dropped = 0
        self._worst_lag_s = self._lagged_at = 0.0

    def update(self, now: float, t: float, lag_s: float, dropped: int) -> None:
        """``dropped``: how many samples have been dropped since the stream began."""
        dropping = dropped != self._dropped
        if not self._episodes.own("overload"):
            self._before, self._worst_lag_s = self._dropped, 0.0
        self._dropped, self._worst_lag_s = dropped, max(lag_s, self._worst_lag_s)
        if dropping or lag_s > _CAUGHT_UP_LAG_S:
            self._lagged_at = now
        if dropping or lag_s > OVERLOAD_LAG_S:
            message = f"The monitor cannot keep up, and is {lag_s:.1f} s behind. {self._loss()}"
            self._episodes.begin("overload", t=t, onset=t, message=message, evidence=self._evidence())
        elif now - self._lagged_at >= _CAUGHT_UP_FOR_S:
            self.end(t, "The monitor has caught up.")

    def end(self, t: float, reason: str, *, interrupted: bool = False) -> None:
        """Close the episode, if one is open."""
        if self._episodes.own("overload"):
            details = {"evidence": self._evidence(), "interrupted": interrupted}
            self._episodes.end("overload", t=t, message=f"{reason} {self._loss()}", **details)

    def _evidence(self) -> tuple[Evidence, ...]:
        lag = Evidence("lag_s", self._worst_lag_s, OVERLOAD_LAG_S)
        return lag, Evidence("dropped_samples", self._dropped - self._before)

    def _loss(self) -> str:
        return f"{self._dropped - self._before:,} samples have been dropped."
