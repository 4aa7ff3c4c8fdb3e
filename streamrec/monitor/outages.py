"""Whether samples come: silence, a link that flaps, and a link that loses most of what is sent."""

from collections import deque
from math import inf

from streamrec.alert import Evidence
from streamrec.detection.detector import LOST_AFTER_S
from streamrec.monitor.open_episodes import FaultState, Notice

# A link that fails again this soon is unsteady, and has to work this long before its episode ends.
STEADY_S = 20.0
# A lone packet does not end an outage.
_BACK_S = 1.0
# A slow link has lost half of the samples since the oldest of its recent gaps, and LOST_AFTER_S in all.
_RECENT_S = 10.0
_FEWEST_GAPS = 3
_SLOW_SHARE = 0.5
_STILL_SLOW_S = 2.0
_LASTS = f"This alert lasts until samples have come steadily for {STEADY_S:g} s."


class Outages(FaultState):
    """Decides when one link's ``signal_lost`` episodes begin and end.

    Attributes:
        heard_at: When the last usable samples came; None before the first.
        silent: Whether none have come for ``LOST_AFTER_S``.
        unsteady: Whether the open episode is that of a slow or flapping link.
    """

    def __init__(self, now: float) -> None:
        super().__init__("signal_lost")
        self.heard_at: float | None = None
        self.silent = self.unsteady = False
        self._began, self._last_fault_at = now, -inf
        self._t = self._received_s = self._missing_s = 0.0
        self._gaps: deque[tuple[float, float]] = deque()
        self._replay = False

    def tick(self, now: float, *, received_at: float = -inf, problem: str = "") -> None:
        """Notice silence. ``received_at``: when the source last got samples, which it may still hold back."""
        quiet_s = now - (self._began if self.heard_at is None else self.heard_at)
        held_back = quiet_s < 2 * LOST_AFTER_S and now - received_at < LOST_AFTER_S
        if self.silent or quiet_s < LOST_AFTER_S or held_back:
            return
        self.silent = True
        self.unsteady |= (
            self.heard_at is not None
            and not self._replay
            and (bool(self.fault) or now - quiet_s - self._last_fault_at < STEADY_S)
        )
        again = f"The link keeps failing. {_LASTS}" if self.unsteady else ""
        self.fault = self.fault or Notice(
            t=0.0 if self.heard_at is None else self._t + LOST_AFTER_S,
            onset=self._t,
            message=" ".join(filter(None, (f"No samples for {quiet_s:.0f} s.", problem, again))),
            evidence=(Evidence("silence_s", quiet_s, LOST_AFTER_S),),
        )

    def heard(self, now: float, start_t: float, end_t: float, *, replay: bool = False) -> None:
        """Take a block's span of stream time. A ``replay`` has its recording's gaps, not the link's."""
        first = self.heard_at is None
        if self.silent:
            quiet_s = now - (self._began if self.heard_at is None else self.heard_at)
            self.silent, self._received_s = False, 0.0
            self._last_fault_at = -inf if first else now
            self.recovery = Notice(
                t=start_t,
                message=f"Samples arrive after {quiet_s:.0f} s without.",
                evidence=(Evidence("silence_s", quiet_s, LOST_AFTER_S),),
            )
        elif not (first or replay):
            self._count_loss(now, start_t, end_t)
        self.heard_at, self._t, self._replay = now, end_t, replay
        self._received_s += end_t - start_t
        if not self.unsteady and (first or replay or self._received_s >= _BACK_S):
            self.fault = None
        elif self.unsteady and now - self._last_fault_at >= STEADY_S:
            self.fault, self.unsteady = None, False
            self.recovery = Notice(t=end_t, message=f"Samples have come steadily for {STEADY_S:g} s.")

    def _count_loss(self, now: float, start_t: float, end_t: float) -> None:
        if start_t <= self._t:
            return
        gaps = self._gaps
        gaps.append((self._t, start_t))
        self._missing_s += start_t - self._t
        while gaps[0][1] < start_t - _RECENT_S:
            since, until = gaps.popleft()
            self._missing_s -= until - since
        if len(gaps) < _FEWEST_GAPS:
            return
        onset = gaps[0][0]
        share = self._missing_s / (end_t - onset)
        slow = share >= _SLOW_SHARE and self._missing_s >= LOST_AFTER_S
        if slow or (self.unsteady and self._missing_s >= _STILL_SLOW_S):
            self.unsteady, self._last_fault_at = True, now
            self.fault = self.fault or Notice(
                t=end_t,
                onset=onset,
                message=f"{share:.0%} of the samples of the last {end_t - onset:.0f} s are missing. "
                f"Check the device's range and battery, and its stated rate. {_LASTS}",
                evidence=(Evidence("missing_share", share, _SLOW_SHARE),),
            )
