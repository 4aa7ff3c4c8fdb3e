"""Sample indices for a stream that carries only timestamps.

Samples are counted, and timestamps serve only to notice lost ones. Take the count from each timestamp
and from each arrival time, and two offsets remain that stay level while nothing is lost:

| what happened | timestamp offset | arrival offset |
|---|---|---|
| jitter, or a burst after a stall | leaves its band and returns | the same, or level |
| the sender's clock stepped | moves and stays | level |
| samples were lost | rises and stays | rises and stays |

So when the timestamp offset leaves its recent band, samples wait a moment to see whether it returns.
Only differences count, so it does not matter which clock made the timestamps.
"""

from collections import Counter, deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from streamrec.stream import Block

_BUCKET_S = 0.25
_BUCKETS = 16
_LEVEL_BUCKETS = 4
_YOUNG_MARGIN_S = 0.25
_JITTER_MARGIN_S = 0.02
_HOLD_S = 0.25
_HOLD_CHUNKS = 3
_MAX_HOLD_S = 2.0
# Arrival times cannot confirm a gap this short, so exact timestamps are believed.
_SHORT_GAP_S = 0.1
_CLEAR_S = 1.0


@dataclass
class _Chunk:
    samples: NDArray[np.float32]
    stamps: NDArray[np.float64]
    arrived: float


@dataclass
class _Bucket:
    began: float
    low: float
    high: float
    delay: float


class SampleCounter:
    """Turns chunks with timestamps into blocks whose indices jump where samples were lost."""

    def __init__(self, fs: float, counters: Counter[str]) -> None:
        self._fs = fs
        self._counters = counters
        self._index = 0
        self._held: deque[_Chunk] = deque()
        self._buckets: deque[_Bucket] = deque(maxlen=_BUCKETS)

    def update(self, samples: NDArray[np.float32], stamps: NDArray[np.float64], now: float) -> list[Block]:
        """Take a chunk, possibly empty, that arrived at ``now``. Returns the blocks that are settled."""
        if len(stamps):
            self._held.append(_Chunk(samples, stamps, now))
        blocks = []
        while self._held:
            offsets = self._offsets(self._held[0].stamps, self._index)
            low, high = float(offsets.min()), float(offsets.max())
            floor, ceiling = self._band()
            if floor <= low and high <= ceiling:
                blocks.append(self._release(len(offsets), low, high))
            elif usual := int(np.argmax((offsets < floor) | (offsets > ceiling))):
                blocks.append(self._release(usual, offsets[:usual].min(), offsets[:usual].max()))
            elif self._ripe(now):
                blocks += self._settle(rose=bool(offsets[0] > ceiling))
            else:
                break
        return blocks

    def flush(self) -> list[Block]:
        """Settle what still waits, at the end of a connection."""
        return self.update(np.empty((0, 0), np.float32), np.empty(0), np.inf)

    def _offsets(self, stamps: NDArray[np.float64], index: int) -> NDArray[np.float64]:
        offsets = stamps - np.arange(index, index + len(stamps)) / self._fs
        if not abs(offsets).max() < 1e15:  # NaN too. Such a timestamp says nothing.
            offsets[~(abs(offsets) < 1e15)] = self._buckets[-1].low if self._buckets else 0.0
        return offsets

    def _extent(self) -> tuple[float, float]:
        return min([b.low for b in self._buckets]), max([b.high for b in self._buckets])

    def _margin(self, spread: float) -> float:
        if len(self._buckets) < _LEVEL_BUCKETS:
            return max(spread, _YOUNG_MARGIN_S, 1.5 / self._fs)
        return 0.6 / self._fs if self._exact(spread) else max(spread, _JITTER_MARGIN_S, 1.5 / self._fs)

    def _exact(self, spread: float) -> bool:
        return spread < 0.25 / self._fs

    def _band(self) -> tuple[float, float]:
        if not self._buckets:
            return -np.inf, np.inf
        low, high = self._extent()
        margin = self._margin(high - low)
        return low - margin, high + margin

    def _delays(self) -> NDArray[np.float64]:
        ends = self._index + np.cumsum([len(chunk.stamps) for chunk in self._held])
        delays: NDArray[np.float64] = np.array([chunk.arrived for chunk in self._held]) - ends / self._fs
        return delays

    def _ripe(self, now: float) -> bool:
        waited = now - self._held[0].arrived
        if waited >= _MAX_HOLD_S:
            return True
        if waited < _HOLD_S or len(self._held) < _HOLD_CHUNKS:
            return False
        # A sender that is still working off a backlog delivers faster than its rate.
        lately = [chunk for chunk in self._held if chunk.arrived >= self._held[-1].arrived - _HOLD_S]
        lately = lately if len(lately) > 1 else list(self._held)[-2:]
        delivered_s = sum(len(chunk.stamps) for chunk in lately[1:]) / self._fs
        return delivered_s <= 1.25 * (lately[-1].arrived - lately[0].arrived)

    def _settle(self, *, rose: bool) -> list[Block]:
        """Judge the samples that wait, the first of which is outside the band, and release some."""
        offsets = self._offsets(np.concatenate([chunk.stamps for chunk in self._held]), self._index)
        recent = list(self._buckets)[-_LEVEL_BUCKETS:]
        level = min(bucket.low for bucket in recent)
        low, high = self._extent()
        margin = self._margin(high - low)
        # A later step back must not hide a loss, so offsets far below the old level are left for later.
        count = int(np.argmax(np.append(offsets < low - margin, True))) if rose else len(offsets)
        lowest = int(offsets[:count].argmin())
        step = float(offsets[lowest]) - level
        delay = float(self._delays().min()) - min(bucket.delay for bucket in recent)
        if step > margin if rose else offsets.max() < low:
            lost = round(self._lost_s(step, delay, exact=self._exact(high - low)) * self._fs)
            if abs(step - lost / self._fs) > _CLEAR_S and abs(delay - step) > abs(step) / 2:
                self._counters["clock_steps"] += 1
            self._index += lost
            for bucket in self._buckets:
                bucket.low += step - lost / self._fs
                bucket.high += step - lost / self._fs
            if rose:
                # What follows the new level is judged again: more may have been lost.
                count = min(lowest + 1, int(np.argmax(np.append(offsets > offsets[0] + margin, True))))
        floor, ceiling = self._band()
        blocks = []
        while count > 0:
            part = self._offsets(self._held[0].stamps[:count], self._index).clip(floor, ceiling)
            blocks.append(self._release(len(part), part.min(), part.max()))
            count -= len(part)
        return blocks

    @staticmethod
    def _lost_s(step: float, delay: float, *, exact: bool) -> float:
        if step > 0 and (delay >= step / 2 or (exact and step < _SHORT_GAP_S)):
            return delay if step - delay > _CLEAR_S else step
        # The clock was set during an outage, so only the arrival times tell its length.
        return delay if delay > _CLEAR_S else 0.0

    def _release(self, count: int, low: float, high: float) -> Block:
        chunk = self._held[0]
        block = Block(self._index, chunk.samples[:count], None, chunk.arrived)
        delay = chunk.arrived - (self._index + len(chunk.stamps)) / self._fs
        self._index += count
        chunk.samples, chunk.stamps = chunk.samples[count:], chunk.stamps[count:]
        if not len(chunk.stamps):
            self._held.popleft()
        if self._buckets and chunk.arrived - (last := self._buckets[-1]).began < _BUCKET_S:
            last.low, last.high, last.delay = min(last.low, low), max(last.high, high), min(last.delay, delay)
        else:
            self._buckets.append(_Bucket(chunk.arrived, low, high, delay))
        return block


class ReplayCounter:
    """For ``streamrec replay``, which stamps sample ``i`` with ``origin + i / fs`` at any speed."""

    def __init__(self, fs: float, origin: float) -> None:
        self._fs = fs
        self._origin = origin

    def update(self, samples: NDArray[np.float32], stamps: NDArray[np.float64], now: float) -> list[Block]:
        """The chunk, cut at its gaps."""
        if not len(stamps):
            return []
        indices = np.rint(np.nan_to_num(stamps - self._origin).clip(0, 1e9) * self._fs).astype(np.int64)
        cuts = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1), len(indices)]
        return [Block(int(indices[a]), samples[a:b], None, now) for a, b in pairwise(cuts)]

    def flush(self) -> list[Block]:
        """Nothing ever waits."""
        return []
