"""From stream time to the time of day, for a sender whose rate and timestamps cannot be relied on."""

from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from streamrec.runtime import clock

_RECENT_S = 5
_SPEED_WINDOW_S = 30
_FEW_MARKS = 3
_BURST_S = 0.5
_SPEED_TOLERANCE = 0.05
_STAMP_TOLERANCE_S = 2.0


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
        if len(marks) > _FEW_MARKS:
            speed = median((b.t - a.t) / (b.arrived - a.arrived) for a, b in pairwise(marks))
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
        newest = self._marks[-1].arrived
        recent = (mark for mark in self._marks if newest - mark.arrived <= _RECENT_S)
        # A link that fell behind looks slow, but what it then delivers at once was taken at the stated rate.
        taken = min(
            mark.arrived + (t - mark.t) / (self.speed if t >= mark.t else max(1.0, self.speed))
            for mark in recent
        )
        estimate = clock.unix_time(min(taken, clock.now()))
        if self._stamp and self.speed == 1:
            stamped = self._stamp[1] + t - self._stamp[0]
            if abs(stamped - estimate) <= _STAMP_TOLERANCE_S:
                return stamped
        return estimate
