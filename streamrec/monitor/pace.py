"""Whether samples come at their stated rate, and on time.

A block has a delay, its arrival less its stream time. With a timestamp it also has an age, its arrival less
that timestamp. Jitter and bursts only add to both, so only the least delayed block of every 2 s counts.

| what happens | delay | age |
|---|---|---|
| the rate is wrong | drifts | level, or unknown |
| the link falls behind | rises | rises as much |
| a backlog is worked off | falls, but no lower than it was | falls as much, or unknown |
| a recording is sent fast with its own timestamps | falls | falls as much |
| the sender's clock drifts or is set | level | moves |
| the link is late, or the clock wrong, from the start | level | level and high |

Nothing tells the two of the last row apart. It is reported for two minutes, then taken for the clock.
"""

from collections import deque
from itertools import pairwise
from math import inf
from statistics import median
from typing import NamedTuple

from streamrec.alert import Evidence
from streamrec.monitor.open_episodes import FaultState, Notice

_MARK_EVERY_S = 2.0
_MARKS = 16
_FEWEST_MARKS = 5
_WRONG_RATE = 0.08
_RIGHT_RATE = 0.05
# A link that stumbles for some seconds changes the speed, but not the delay by this much.
_DRIFT_S = 2.5
_LATE_S = 5.0
_ON_TIME_S = 3.0
# Where timestamps are computed from the sample count, a slow oscillator looks like a delay that grows.
_OSCILLATOR_ERROR = 0.01
_CONSTANT_FOR_S = 120.0
_CONSTANT_WITHIN_S = 2.0
# No link holds samples back this long. It is a time zone, a clock that was never set, or a recording.
_LONGEST_DELAY_S = 600.0


class _Arrival(NamedTuple):
    arrived: float
    t: float
    age_s: float | None

    @property
    def delay_s(self) -> float:
        return self.arrived - self.t


class _Lateness:
    """How late the samples are. ``initial_s`` of it was there from the start, and may be a wrong clock."""

    def __init__(self) -> None:
        self.late_s = self.initial_s = self.clock_error_s = 0.0
        self.last: _Arrival | None = None
        self._level_s, self._level_since = -inf, 0.0

    def update(self, mark: _Arrival, age_s: float, *, reported: bool) -> None:
        last, self.last = self.last, mark
        self.clock_error_s = min(self.clock_error_s, max(0.0, age_s))
        if last is None or last.age_s is None:
            if age_s > _LONGEST_DELAY_S:
                self.clock_error_s = age_s
            self.late_s = self.initial_s = max(0.0, age_s - self.clock_error_s)
        else:
            # Only what both clocks agree on counts: the smaller change, or none if they differ in sign.
            change_s = median((0.0, age_s - last.age_s, mark.delay_s - last.delay_s))
            grown_s = self.late_s - self.initial_s + change_s
            if grown_s > 0 and not reported:
                grown_s = max(0.0, grown_s - _OSCILLATOR_ERROR * (mark.arrived - last.arrived))
            self.initial_s = max(0.0, min(self.initial_s + min(0.0, grown_s), age_s))
            self.late_s = self.initial_s + max(0.0, grown_s)
        if abs(self.late_s - self._level_s) > _CONSTANT_WITHIN_S:
            self._level_s, self._level_since = self.late_s, mark.arrived
        elif mark.arrived - self._level_since >= _CONSTANT_FOR_S:
            self.clock_error_s += self.initial_s
            self.late_s, self.initial_s = self.late_s - self.initial_s, 0.0


class Pace(FaultState):
    """Decides when one link's ``signal_bad`` episodes for a wrong rate or late samples begin and end.

    Attributes:
        detail: The present figures, in words; empty where there is nothing to remark.
    """

    def __init__(self) -> None:
        super().__init__("signal_bad")
        self.detail = ""
        self._fs = 0.0
        self._marks: deque[_Arrival] = deque(maxlen=_MARKS)
        self._best: _Arrival | None = None
        self._mark_due, self._least_delay_s = -inf, inf
        self._lateness = _Lateness()
        self._wrong_rate = False

    def restart(self, fs: float) -> None:
        """Begin with a sender that states the rate ``fs``. An open episode lasts until it is judged."""
        self._fs, self._best, self._least_delay_s, self._lateness.last = fs, None, inf, None
        self._marks.clear()

    def dismiss(self, t: float, reason: str) -> None:
        """Stop judging the stream."""
        self.fault, self.detail, self._wrong_rate = None, "", False
        self.recovery = Notice(t=t, message=reason, interrupted=True)

    def heard(self, now: float, t: float, age_s: float | None, *, explained: bool = False) -> None:
        """Take a block that ends at ``t``. No episode begins while another has ``explained`` the trouble."""
        mark = _Arrival(now, t, age_s)
        if self._best and now >= self._mark_due:
            self._judge(self._best, t, explained=explained)
            self._best = None
        if self._best is None:
            self._best, self._mark_due = mark, now + _MARK_EVERY_S
        elif mark.delay_s < self._best.delay_s:
            self._best = mark

    def _judge(self, mark: _Arrival, t: float, *, explained: bool) -> None:
        marks, lateness = self._marks, self._lateness
        marks.append(mark)
        self._least_delay_s = min(self._least_delay_s, marks[0].delay_s)
        clock_error_s = lateness.clock_error_s
        if mark.age_s is not None:
            lateness.update(mark, mark.age_s, reported=bool(self.fault))
        elif all(each.age_s is None for each in marks):
            lateness = self._lateness = _Lateness()
        speeds = [(b.t - a.t) / (b.arrived - a.arrived) for a, b in pairwise(marks) if b.arrived > a.arrived]
        settled = len(speeds) >= _FEWEST_MARKS - 1
        if self._wrong_rate and not settled:
            return
        speed = median(speeds) if settled else 1.0
        self._wrong_rate = self._is_wrong(speed)
        if self._wrong_rate:
            found = self._rate_notice(t, speed)
        elif lateness.late_s > (_ON_TIME_S if self.fault else _LATE_S):
            found = self._late_notice(t, speed)
        else:
            self._recover(t, by_clock=lateness.clock_error_s - clock_error_s > _CONSTANT_WITHIN_S)
            return
        if not explained:
            self.fault = self.fault or found

    def _is_wrong(self, speed: float) -> bool:
        if abs(speed - 1) <= (_RIGHT_RATE if self._wrong_rate else _WRONG_RATE):
            return False
        marks = self._marks
        stamped = [
            (b.arrived - b.age_s - a.arrived + a.age_s) / (b.t - a.t)
            for a, b in pairwise(marks)
            if a.age_s is not None and b.age_s is not None and b.t > a.t
        ]
        if stamped and abs(median(stamped) - 1) <= _RIGHT_RATE:
            return False
        delay_s = marks[-1].delay_s
        drift_s = self._least_delay_s - delay_s if speed > 1 else delay_s - marks[0].delay_s
        return self._wrong_rate or drift_s >= _DRIFT_S

    def _rate_notice(self, t: float, speed: float) -> Notice:
        rate = self._rate(speed)
        self.detail = f"samples come at about {rate:g} Hz, not at the stated {self._fs:g} Hz"
        otherwise = "it is sending stored samples" if speed > 1 else "its link loses or delays samples"
        return Notice(
            t=t,
            onset=self._marks[0].t,
            message=f"The {self.detail}, so a seizure may be missed. "
            f"If that is the device's rate, give it with --fs. Otherwise {otherwise}.",
            evidence=(Evidence("rate_hz", rate, baseline=self._fs),),
        )

    def _late_notice(self, t: float, speed: float) -> Notice:
        late_s = self._lateness.late_s
        self.detail = f"samples arrive {late_s:.0f} s late by their timestamps"
        cure = "Check the link and the sender's load."
        if late_s - self._lateness.initial_s < _ON_TIME_S:
            cure = "Check the link, and that the sender's clock is right."
        elif speed < 1 - _OSCILLATOR_ERROR:
            cure += f" If the device's rate is about {self._rate(speed):g} Hz, give it with --fs."
        return Notice(
            t=t,
            onset=t,
            message=f"The {self.detail}, so a seizure may be reported late. {cure}",
            evidence=(Evidence("late_s", late_s, _LATE_S),),
        )

    def _recover(self, t: float, *, by_clock: bool) -> None:
        error_s = self._lateness.clock_error_s
        self.detail = f"timestamps are {error_s:.0f} s behind the clock" if error_s > _LATE_S else ""
        message = "The samples keep up with the clock again."
        if by_clock:
            message = (
                f"The timestamps stay {error_s:.0f} s behind, so the sender's clock is taken to be wrong. "
                "If it is right, every alert comes that much late."
            )
        self.fault, self.recovery = None, Notice(t=t, message=message, interrupted=by_clock)

    def _rate(self, speed: float) -> float:
        return float(f"{speed * self._fs:.3g}")
