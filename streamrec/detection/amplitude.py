"""Channels whose amplitude no brain explains: a dead input, or a floating one."""

from collections import deque
from math import isnan

import numpy as np
from river.stats import RollingQuantile

from streamrec.reading import Floats, Mask

# The deepest suppression of a living brain is about a fiftieth of its usual amplitude.
_SMALLEST = 0.01
# The movement of a convulsion can reach over a hundred times it.
_LARGEST = 300.0
# No amplifier's gain is lowered this far.
_DEEPEST_GAIN_FALL = 1000.0
_USUAL_S = 1800
# A past that is shorter than this may be that of electrodes which were not on yet.
_YOUNG_S = 300
_CONFIRM_S = 10
# White noise has a roughness of 2. EEG stays under 0.6, even when it is aliased at 64 Hz.
_WHITE = 1.4
_SAME_ROUGHNESS = 2.0
_LOUDER = 3.0


class UsualAmplitude:
    """Each channel's usual amplitude, and whether this second's is plausible beside it.

    Where it is not, either the present or the past is at fault. Roughness decides, since it does not
    depend on amplitude: it is the variance of the first difference over that of the signal.
    """

    def __init__(self, channels: int) -> None:
        self._usual = np.full(channels, np.nan)
        self._pasts = [_Past() for _ in range(channels)]

    def update(self, amplitude: Floats, roughness: Floats, candidates: Mask) -> tuple[Mask, Mask]:
        """Take one second. Returns those of ``candidates`` that are too small, and those too large."""
        usual, amplitudes, roughnesses = self._usual, amplitude.tolist(), roughness.tolist()
        for channel in np.flatnonzero(candidates).tolist():
            usual[channel] = self._pasts[channel].update(amplitudes[channel], roughnesses[channel])
        # A channel that was dead from the start shows beside the others, unless those are floating.
        peers = np.sort(usual[candidates & (roughness < _WHITE)])
        peers = peers if len(peers) else np.sort(usual[candidates])
        expected = np.fmax(usual, peers[(len(peers) - 1) // 2]) if len(peers) >= 3 else usual
        return candidates & (amplitude < _SMALLEST * expected), candidates & (amplitude > _LARGEST * usual)

    def is_noise(self, amplitude: Floats, roughness: Floats) -> Mask:
        """The channels that are too large, or louder than usual and as rough as white noise."""
        limit: Floats = np.where(roughness >= _WHITE, _LOUDER, _LARGEST) * self._usual
        return amplitude > limit

    def forget(self) -> None:
        """Take whatever comes next as usual."""
        self._pasts = [_Past() for _ in self._pasts]


class _Past:
    def __init__(self) -> None:
        self._implausible: deque[tuple[float, float]] = deque(maxlen=_CONFIRM_S)
        self._restart()

    def _restart(self) -> None:
        self._amplitudes = RollingQuantile(0.5, _USUAL_S)
        self._usual, self._roughness, self._seconds = np.nan, 0.0, 0

    def update(self, amplitude: float, roughness: float) -> float:
        """The usual amplitude, after one more second."""
        if isnan(amplitude + roughness):
            return self._usual
        ratio = amplitude / self._usual if self._usual else np.inf
        # The first seconds hold the amplifier's own start, and set no limit.
        if self._seconds < _CONFIRM_S or _SMALLEST <= ratio <= _LARGEST:
            self._learn(amplitude, roughness)
            # An amplitude near the limit is on both sides of it by turns.
            if self._implausible:
                self._implausible.popleft()
            return self._usual
        self._implausible.append((amplitude, roughness))
        if len(self._implausible) == _CONFIRM_S and self._is_outdated(*np.median(self._implausible, axis=0)):
            self._restart()
            while self._implausible:
                self._learn(*self._implausible.popleft())
        return self._usual

    def _learn(self, amplitude: float, roughness: float) -> None:
        self._amplitudes.update(amplitude)
        self._usual = self._amplitudes.get() or 0.0
        self._seconds += 1
        self._roughness += (roughness - self._roughness) / min(self._seconds, _YOUNG_S)

    def _is_outdated(self, amplitude: float, roughness: float) -> bool:
        was_white = self._roughness >= _WHITE
        if roughness >= _WHITE and not was_white:
            return False
        if self._roughness / _SAME_ROUGHNESS < roughness < self._roughness * _SAME_ROUGHNESS:
            return amplitude * _DEEPEST_GAIN_FALL > self._usual
        return was_white or self._seconds < _YOUNG_S
