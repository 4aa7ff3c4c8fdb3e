"""rho_pi over a sliding window, kept by adding the matches that enter and removing those that leave."""

import numpy as np

from streamrec.errors import InputError
from streamrec.measures.checks import positive_int
from streamrec.measures.matches import Counts, count_matches, index_and_peak
from streamrec.measures.ordinal import MISSING, PatternStream
from streamrec.reading import Floats
from streamrec.ring import RingBuffer


class SlidingCoupling:
    """rho_pi of the last ``window`` patterns that have a partner at every lag.

    Args:
        window: Patterns counted at each lag.
        dim: Values in a pattern.
        delay: Samples between them.
        lags: In samples. Pattern ``t`` is compared with pattern ``t + lag``.
        channels: How many the stream has.
        own_past: Whether each channel is compared with itself, not with every later channel.

    Attributes:
        counts: RR(tau), laid out as by ``count_matches``.
    """

    def __init__(
        self, *, window: int, dim: int, delay: int, lags: range, channels: int, own_past: bool = False
    ) -> None:
        if len(lags) < 2 or lags.step != 1:
            raise InputError(f"rho_pi needs two or more consecutive lags, not {lags}.")
        self._stream = PatternStream(dim=dim, delay=delay, channels=channels)
        self._window = positive_int(window, "window")
        self._lags, self._own_past = lags, own_past
        self._behind, self._ahead = max(0, -lags[0]), max(0, lags[-1])
        self._needed = self._behind + self._window + self._ahead
        self._seen = 0
        # A history of missing patterns matches nothing, so the first window needs no case of its own.
        self._history = RingBuffer(self._needed + self._window // 2, channels, np.int16)
        self._history.extend(np.full((self._history.capacity, channels), MISSING, np.int16))
        self.counts = self._count(0, 0)

    @property
    def full(self) -> bool:
        """Whether a whole window, and all that its lags reach, has been seen."""
        return self._seen >= self._needed

    def update(self, samples: Floats) -> None:
        """Move the window on by ``samples`` (time by channels)."""
        patterns = self._stream.update(samples)
        step = len(patterns)
        self._history.extend(patterns)
        self._seen += step
        if 2 * step > self._window:
            self.counts = self._count(0, self._window)
        elif step:
            self.counts += self._count(0, step)
            self.counts -= self._count(self._window, step)

    def read(self) -> tuple[Floats, Floats]:
        """rho_pi and the lag of the peak of RR(tau), for each row of ``counts``."""
        return index_and_peak(self.counts, self._lags, self._window)

    def _count(self, age: int, length: int) -> Counts:
        """The matches of the ``length`` patterns that end ``age`` before the window's end."""
        history = self._history.last()
        stop = len(history) - self._ahead - age
        dim = self._stream.dim
        return count_matches(history, dim, stop - length, stop, self._lags, own_past=self._own_past)
