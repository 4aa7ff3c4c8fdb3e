"""When a sample was taken, judged with caution, for triggers that must not be late.

``StreamClock`` follows a link that falls behind within seconds, which suits the time on an alert. Here a
delay stays a delay, whether the count of samples or the sender's timestamps show it.
"""

from math import inf

# A slow oscillator looks like a delay that grows by up to this much of the time.
_OSCILLATOR_ERROR = 0.01
# A delay in the count that lasts so long is a pause in the sampling. Timestamps would show if it were not.
_LASTING_S = 120.0
_LASTING_STAMPED_S = 10.0
_ON_TIME_S = 0.02
# No link holds samples back this long. It is a time zone, or a clock that was never set.
_WRONG_CLOCK_S = 600.0


class SampleAge:
    """Follows one link. A delay that is there from the start shows only in timestamps."""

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
