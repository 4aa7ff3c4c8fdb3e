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

The band is as wide as the offset has lately *fallen*. Jitter moves it both ways and a loss only raises it,
so losses never widen the band, however early or often they come.

A wrong nominal rate raises the offset too, but evenly. Offsets are therefore taken at the sender's own
sample period, wherever the timestamps show one.
"""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np
from numpy.typing import NDArray

from streamrec.stream import Block

_BUCKET_S = 0.1
_BUCKETS = 40
_LEVEL_BUCKETS = 3
# Until a stream is this old, its jitter is not known, and unusual samples wait.
_LEARN_JITTER_S = 1.0
_JITTER_MARGIN_S = 0.02
_HOLD_S = 0.25
_HOLD_CHUNKS = 3
_MAX_HOLD_S = 2.0
# Arrival times cannot confirm a gap this short, so the timestamps are believed.
_SHORT_GAP_S = 0.1
_CLEAR_S = 1.0
_SAME_RATE = 0.002
_PERIOD_CHUNKS = 128
_PERIOD_STAMPS = 2**14
# A sender that is faster than this is working off a backlog, and a slower one has lost its samples.
_PERIOD_RATIOS = (0.2, 12.0)


@dataclass
class _Chunk:
    samples: NDArray[np.float32]
    stamps: NDArray[np.float64]
    arrived: float


@dataclass
class _Bucket:
    """The timestamp offset's extremes and deepest fall, and the least arrival offset, over a short time."""

    began: float
    low: float
    high: float
    fall: float
    delay: float


class SampleCounter:
    """Turns chunks with timestamps into blocks whose indices jump where samples were lost."""

    def __init__(self, fs: float, counters: Counter[str]) -> None:
        self._fs = fs
        self._counters = counters
        self._index = 0
        self._held: deque[_Chunk] = deque()
        self._buckets: deque[_Bucket] = deque(maxlen=_BUCKETS)
        self._earlier_fall = 0.0
        self._began = math.inf
        self._latest: deque[NDArray[np.float64]] = deque(maxlen=_PERIOD_CHUNKS)
        self._estimated_at = -math.inf
        self._period = 1 / fs
        self._packet = 1
        # Sample ``_base_index`` lies at ``_base_s``, and later ones follow at ``_period``.
        self._base_index, self._base_s = 0, 0.0

    def update(self, samples: NDArray[np.float32], stamps: NDArray[np.float64], now: float) -> list[Block]:
        """Take a chunk, possibly empty, that arrived at ``now``. Returns the blocks that are settled."""
        if len(stamps):
            self._held.append(_Chunk(samples, stamps, now))
            self._latest.append(stamps)
            self._began = min(self._began, now)
            # A mistaken period makes losses look like jitter, so it is estimated again regularly.
            if abs(self._period * self._fs - 1) > _SAME_RATE and now - self._estimated_at >= _LEARN_JITTER_S:
                self._estimate_period()
        blocks = []
        while self._held:
            offsets = self._offsets(self._held[0].stamps)
            floor, ceiling = self._band(offsets[0])
            low, high = float(offsets.min()), float(offsets.max())
            if floor <= low and high <= ceiling:
                blocks.append(self._release(offsets, low, high))
            elif usual := int(np.argmax((offsets < floor) | (offsets > ceiling))):
                blocks.append(self._release(offsets[:usual], offsets[:usual].min(), offsets[:usual].max()))
            elif count := self._until_return(floor, ceiling):
                blocks += self._release_unusual(count)
            elif not self._waited_enough(now):
                break
            elif self._held[-1].arrived - self._estimated_at >= _HOLD_S:
                self._estimate_period()
            else:
                blocks += self._judge_held(rose=bool(offsets[0] > ceiling))
        return blocks

    def flush(self) -> list[Block]:
        """Settle what still waits, at the end of a connection."""
        return self.update(np.empty((0, 0), np.float32), np.empty(0), np.inf)

    def _due(self, count: int) -> float:
        """Where the sample that lies ``count`` after the next one is due, on a clock that starts at 0."""
        return self._base_s + (self._index + count - self._base_index) * self._period

    def _offsets(self, stamps: NDArray[np.float64], ahead: int = 0) -> NDArray[np.float64]:
        offsets = stamps - (self._due(ahead) + np.arange(len(stamps)) * self._period)
        if not abs(offsets).max() < 1e15:  # NaN too. Such a timestamp says nothing.
            offsets[~(abs(offsets) < 1e15)] = self._buckets[-1].low if self._buckets else 0.0
        return offsets

    def _recent(self) -> list[_Bucket]:
        return list(islice(reversed(self._buckets), _LEVEL_BUCKETS))

    def _jitter_unknown(self) -> bool:
        return self._held[0].arrived - self._began < _LEARN_JITTER_S

    def _jitter(self) -> float:
        return max(self._earlier_fall, self._buckets[-1].fall) if self._buckets else 0.0

    def _exact(self, jitter: float) -> bool:
        return jitter < 0.25 * self._period

    def _margin(self, jitter: float) -> float:
        """The least lasting step that counts."""
        if self._exact(jitter):
            return 0.6 * self._period
        # Among many short packets, one soon comes on time. Among few long ones, it may not.
        likely = max(0.6 * jitter, min(2 * jitter, 0.6 * self._packet * self._period))
        return max(likely, _JITTER_MARGIN_S, 1.5 * self._period)

    def _band(self, first: float) -> tuple[float, float]:
        level, jitter = min([bucket.low for bucket in self._recent()], default=first), self._jitter()
        margin = self._margin(jitter)
        return level - max(margin, jitter), level + margin

    def _until_return(self, floor: float, ceiling: float) -> int:
        """How many of the waiting samples reach to one in the newest chunk that is back in the band."""
        newest = self._held[-1].stamps
        earlier = sum(len(chunk.stamps) for chunk in self._held) - len(newest)
        offsets = self._offsets(newest, earlier)
        back = np.flatnonzero((floor <= offsets) & (offsets <= ceiling))
        return earlier + int(back[-1]) + 1 if len(back) else 0

    def _delays(self) -> NDArray[np.float64]:
        ends = np.cumsum([len(chunk.stamps) for chunk in self._held])
        arrivals = np.array([chunk.arrived for chunk in self._held])
        delays: NDArray[np.float64] = arrivals - self._due(0) - ends * self._period
        return delays

    def _waited_enough(self, now: float) -> bool:
        waited = now - self._held[0].arrived
        if waited >= _MAX_HOLD_S:
            return True
        if waited < _HOLD_S or len(self._held) < _HOLD_CHUNKS or now - self._began < _LEARN_JITTER_S:
            return False
        # A sender that is still working off a backlog delivers faster than its rate.
        lately = [chunk for chunk in self._held if chunk.arrived >= self._held[-1].arrived - _HOLD_S]
        lately = lately if len(lately) > 1 else list(self._held)[-2:]
        delivered_s = sum(len(chunk.stamps) for chunk in lately[1:]) * self._period
        return delivered_s <= 1.25 * (lately[-1].arrived - lately[0].arrived)

    def _estimate_period(self) -> None:
        self._estimated_at = self._held[-1].arrived
        size, times = Counter(map(len, self._latest)).most_common(1)[0]
        self._packet = size if 2 * times > len(self._latest) else 1
        period = _sample_period(self._latest, 1 / self._fs)
        # The last sample that was released keeps its offset.
        self._base_index, self._base_s, self._period = self._index - 1, self._due(-1), period

    def _judge_held(self, *, rose: bool) -> list[Block]:
        """Judge the samples that wait, the first of which is outside the band, and release some."""
        offsets = self._offsets(np.concatenate([chunk.stamps for chunk in self._held]))
        recent = self._recent()
        level, jitter = min(bucket.low for bucket in recent), self._jitter()
        if self._jitter_unknown():
            falls = np.maximum.accumulate(offsets) - offsets
            jitter = recent[0].fall = max(jitter, float(falls[falls < _MAX_HOLD_S].max()))
        # At the end of a connection, too few chunks may wait for one of them to be on time.
        margin = self._margin(jitter) + (jitter if len(self._held) < _HOLD_CHUNKS else 0.0)
        # A later step back must not hide a loss, so offsets far below the old level are left for later.
        far_below = offsets < level - max(margin, jitter)
        count = int(np.argmax(np.append(far_below, True))) if rose else len(offsets)
        lowest = int(offsets[:count].argmin())
        step = float(offsets[lowest]) - level
        if step > margin if rose else offsets.max() < level:
            delay = float(self._delays().min()) - min(bucket.delay for bucket in recent)
            self._take_step(step, delay, jitter)
        if rose:
            # What follows is judged again: more may have been lost.
            count = min(lowest + 1, int(np.argmax(np.append(offsets > offsets[0] + margin, True))))
        return self._release_unusual(count)

    def _release_unusual(self, count: int) -> list[Block]:
        # One stall or wild timestamp must not hide the losses after it, so the band only grows by steps.
        floor, ceiling = self._band(0.0)
        ceiling += _HOLD_S if self._jitter_unknown() else ceiling - floor
        blocks = []
        while count > 0:
            part = self._offsets(self._held[0].stamps[:count]).clip(floor, ceiling)
            blocks.append(self._release(part, part.min(), part.max()))
            count -= len(part)
        return blocks

    def _take_step(self, step: float, delay: float, jitter: float) -> None:
        """Count what was lost, and move the band by the rest of the step."""
        if step > 0 and (delay >= step / 2 or step < _SHORT_GAP_S):
            lost_s = delay if step - delay > _CLEAR_S else step
        else:
            # The clock was set during an outage, so only the arrival times tell its length.
            lost_s = delay if delay > _CLEAR_S else 0.0
        lost = round(lost_s / self._period)
        # Jitter blurs the length of a gap, but packets are lost whole.
        whole = round(lost / self._packet) * self._packet
        if whole and not self._exact(jitter) and abs(whole - lost) * self._period <= jitter + self._period:
            lost, step = whole, whole * self._period + step - lost_s
        rest = step - lost * self._period
        if abs(rest) > _CLEAR_S and abs(delay - step) > abs(step) / 2:
            self._counters["clock_steps"] += 1
        self._index += lost
        for bucket in self._buckets:
            bucket.low += rest
            bucket.high += rest

    def _release(self, offsets: NDArray[np.float64], low: float, high: float) -> Block:
        chunk, count = self._held[0], len(offsets)
        block = Block(self._index, chunk.samples[:count], None, chunk.arrived)
        delay = chunk.arrived - self._due(len(chunk.stamps))
        self._index += count
        chunk.samples, chunk.stamps = chunk.samples[count:], chunk.stamps[count:]
        if not len(chunk.stamps):
            self._held.popleft()
        fall = max([bucket.high - low for bucket in self._recent()], default=0.0)
        if high - low > max(fall, 0.01 * self._period):
            fall = max(fall, float((np.maximum.accumulate(offsets) - offsets).max()))
        if self._buckets and chunk.arrived - (last := self._buckets[-1]).began < _BUCKET_S:
            last.low, last.high = min(last.low, low), max(last.high, high)
            last.fall, last.delay = max(last.fall, fall), min(last.delay, delay)
        else:
            self._buckets.append(_Bucket(chunk.arrived, low, high, fall, delay))
            self._earlier_fall = max([bucket.fall for bucket in self._buckets])
        return block


def _sample_period(chunks: Sequence[NDArray[np.float64]], nominal: float) -> float:
    """The time from one sample to the next by the timestamps, or ``nominal`` where that is unclear."""
    if len(chunks) < _HOLD_CHUNKS:
        return nominal
    with np.errstate(all="ignore"):
        spans = np.diff([stamps[-1] for stamps in chunks])
        sizes = np.array([len(stamps) for stamps in chunks][1:])
        low, middle, high = np.percentile(spans / sizes, (10, 50, 90), method="nearest")
        mean = spans.sum() / sizes.sum()
        if abs(middle / nominal - 1) < _SAME_RATE:
            return float(middle)
        # Exact timestamps lie on a grid, whatever is lost.
        steps = np.diff(np.concatenate(list(chunks))[-_PERIOD_STAMPS:])
        grid = np.percentile(steps, 10)
        counts = steps / grid
        off_grid = ~(abs(counts - np.rint(counts).clip(1)) < 0.01)
        if off_grid.sum() <= len(chunks) / 10:
            period = steps[~off_grid & (counts < 1.5)].mean()
        elif off_grid.mean() > 0.5 and abs(np.median(steps) / nominal - 1) < 0.1:
            period = nominal  # Each sample has a timestamp of its own, and most are a period apart.
        else:
            # A wrong rate stretches every chunk alike. Losses stretch only some, each by its length or more.
            excess = middle - nominal
            even = high - low < 0.9 * excess
            slight = 0 < excess < 0.6 * nominal and 0.7 < excess / (mean - nominal) < 1.3
            period = mean if slight else middle if even else nominal
    return float(period) if _PERIOD_RATIOS[0] < period / nominal < _PERIOD_RATIOS[1] else nominal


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
