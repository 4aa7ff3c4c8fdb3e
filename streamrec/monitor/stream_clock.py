"""When each sample was taken, for a sender whose rate and timestamps cannot be relied on."""

from collections import deque
from math import inf
from statistics import median
from typing import NamedTuple

from streamrec.runtime import clock

_RECENT_S = 5
_SPEED_WINDOW_S = 30
_FEW_MARKS = 3
_BURST_S = 0.5
_SPEED_TOLERANCE = 0.05
_STAMP_TOLERANCE_S = 2.0
# A slow oscillator looks like a delay that grows by up to this much of the time.
_OSCILLATOR_ERROR = 0.01
# A delay in the count that lasts so long is a pause in the sampling. Timestamps would show if it were not.
_LASTING_S = 120.0
_LASTING_STAMPED_S = 10.0
_ON_TIME_S = 0.02
# No link holds samples back this long. It is a time zone, or a clock that was never set.
_WRONG_CLOCK_S = 600.0


class _Mark(NamedTuple):
    arrived: float
    t: float

    @property
    def delay(self) -> float:
        return self.arrived - self.t


class StreamClock:
    """Ties stream time to this machine's clock by the least delayed of the recent blocks.

    Jitter and bursts only ever delay a block, so they drop out. As the tie is renewed every few seconds, a
    rate that differs from the nominal one cannot add up to a drift.

    Attributes:
        speed: Stream seconds per second. Exactly 1 unless the true rate is clearly not the nominal one.
    """

    def __init__(self) -> None:
        self.speed = 1.0
        self._marks: deque[_Mark] = deque(maxlen=_SPEED_WINDOW_S)
        # From each finished mark to the next.
        self._speeds: deque[float] = deque(maxlen=_SPEED_WINDOW_S - 1)
        self._first: _Mark | None = None
        self._stamp: tuple[float, float] | None = None

    def observe(self, t: float, arrived: float, stamp: float | None = None) -> None:
        """Note that the sample at ``t`` came at ``arrived``, with the sender's Unix time ``stamp``."""
        mark, marks = _Mark(arrived, t), self._marks
        self._stamp = None if stamp is None else (t, stamp)
        self._first = first = self._first or mark
        if len(marks) <= _FEW_MARKS and arrived > first.arrived:
            # Too early for a median. Only a fast replay can be told from jitter yet.
            # It is judged by its latest stretch, since a sender that had stalled begins with a burst.
            since = next((old for old in reversed(marks) if arrived - old.arrived >= _BURST_S), first)
            speed = (t - since.t) / (arrived - since.arrived)
            self.speed = speed if speed > 2 else 1.0
        if marks and int(arrived) == int(marks[-1].arrived):
            if mark.delay < marks[-1].delay:
                marks[-1] = mark
            return
        if len(marks) > 1:
            self._speeds.append((marks[-1].t - marks[-2].t) / (marks[-1].arrived - marks[-2].arrived))
        if len(marks) > _FEW_MARKS:
            speed = median(self._speeds)
            self.speed = speed if speed > 0 and abs(speed - 1) > _SPEED_TOLERANCE else 1.0
        marks.append(mark)

    @property
    def settled(self) -> bool:
        """Whether ``speed`` rests on enough blocks to be told to the user."""
        return len(self._marks) >= _SPEED_WINDOW_S // 2

    def unix_time(self, t: float) -> float:
        """When the sample at ``t`` was taken. The sender's own stamp counts where it roughly agrees."""
        if not self._marks:
            return clock.unix_time()
        newest, taken = self._marks[-1].arrived, clock.now()
        # A link that fell behind looks slow, but what it then delivers at once was taken at the stated rate.
        backwards = max(1.0, self.speed)
        for arrived, marked_t in reversed(self._marks):
            if newest - arrived > _RECENT_S:
                break
            taken = min(taken, arrived + (t - marked_t) / (self.speed if t >= marked_t else backwards))
        estimate = clock.unix_time(taken)
        if self._stamp and self.speed == 1:
            stamped = self._stamp[1] + t - self._stamp[0]
            if abs(stamped - estimate) <= _STAMP_TOLERANCE_S:
                return stamped
        return estimate


class SampleAge:
    """When a link's sample was taken, judged with caution, for triggers that must not be late.

    ``StreamClock`` follows a link that falls behind within seconds, which suits the time on an alert. Here a
    delay stays a delay. One that is there from the start shows only in the sender's timestamps.
    """

    def __init__(self) -> None:
        self._t = self._behind_s = self._behind_for_s = 0.0
        self._least_behind_s = inf
        self._arrived: float | None = None
        self._taken_at, self._speed = -inf, 1.0

    def observe(self, t: float, arrived: float, *, age_s: float | None, speed: float, replay: bool) -> None:
        """Take a block that ends at ``t``, whose last sample is ``age_s`` old by its timestamp."""
        if age_s is not None and (replay or abs(age_s) > _WRONG_CLOCK_S):
            age_s = None
        self._speed = speed if replay else 1.0
        if self._arrived is not None:
            waited_s = arrived - self._arrived
            grown_s = waited_s * (1 - _OSCILLATOR_ERROR) - (t - self._t) / self._speed
            self._behind_s = max(0.0, self._behind_s + grown_s)
            self._forget_lasting(min(waited_s, 1.0), stamped=replay or age_s is not None)
        self._t, self._arrived = t, arrived
        self._taken_at = arrived - max(self._behind_s, age_s or 0.0)
        if speed > 2 and not replay and age_s is None:
            # The sender is working off a store of unknown age.
            self._taken_at = -inf

    def taken_at(self, t: float) -> float:
        """When the last sample before ``t`` was taken, by ``clock.now()``. Minus infinity if not known."""
        return self._taken_at - (self._t - t) / self._speed

    def _forget_lasting(self, heard_s: float, *, stamped: bool) -> None:
        if self._behind_s > _ON_TIME_S:
            self._behind_for_s += heard_s
            self._least_behind_s = min(self._least_behind_s, self._behind_s)
            if self._behind_for_s < (_LASTING_STAMPED_S if stamped else _LASTING_S):
                return
            self._behind_s -= self._least_behind_s
        self._behind_for_s, self._least_behind_s = 0.0, inf
