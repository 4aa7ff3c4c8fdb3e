"""Lets through only the signal around seizure alerts, and the alerts within it."""

import math
from collections import deque

from streamrec.alert import Alert
from streamrec.episode import Episode, Span
from streamrec.sinks.recorded.track import Track
from streamrec.stream import Block, StreamInfo

BEFORE_S = 60.0
AFTER_S = 60.0
# An alert comes some time after its onset, and may reach the recorder after the signal does.
_MEMORY_S = BEFORE_S + 120.0
_MEMORY_BYTES = 128 << 20
_EVENT_KINDS = ("ictal", "preictal")


class EventGate:
    """Stands before a track, and remembers the latest signal in case an alert calls for it."""

    def __init__(self, track: Track) -> None:
        self._track = track
        self._blocks: deque[tuple[StreamInfo, Block]] = deque()
        self._bytes = 0
        self._alerts: deque[Alert] = deque(maxlen=1000)
        self._episodes: dict[str, Episode] = {}
        self._passing = False

    def add(self, info: StreamInfo, block: Block) -> None:
        """Take the next block."""
        self._offer(info, block)
        oldest_t = block.index / info.fs - _MEMORY_S
        while self._blocks and (
            self._blocks[0][1].end / self._blocks[0][0].fs < oldest_t or self._bytes > _MEMORY_BYTES
        ):
            self._bytes -= self._blocks.popleft()[1].samples.nbytes
        self._episodes = {key: e for key, e in self._episodes.items() if e.end + AFTER_S > oldest_t}

    def alert(self, alert: Alert) -> None:
        """Take an alert."""
        self._alerts.append(alert)
        if alert.kind in _EVENT_KINDS:
            known = self._episodes.get(alert.episode)
            self._episodes[alert.episode] = Episode.of(*known.alerts if known else (), alert)
        windows = self._windows()
        for held in [a for a in self._alerts if any(lo <= a.t <= hi for lo, hi in windows)]:
            self._alerts.remove(held)
            self._track.alert(held)
        remembered, self._blocks, self._bytes = self._blocks, deque(), 0
        for info, block in remembered:
            self._offer(info, block)

    def _windows(self) -> list[Span]:
        return sorted((min(e.onset, e.t) - BEFORE_S, e.end + AFTER_S) for e in self._episodes.values())

    def _offer(self, info: StreamInfo, block: Block) -> None:
        """Pass on the parts of ``block`` that lie in a window, and remember what comes after them."""
        done = block.index
        for start_t, stop_t in self._windows():
            start = max(math.floor(start_t * info.fs), done)
            stop = math.ceil(min(stop_t * info.fs, block.end))
            if start < stop:
                if start > done:
                    self._end_file(start / info.fs)
                self._track.add(info, _part(block, start, stop, info.fs))
                self._blocks.clear()
                self._passing, self._bytes, done = True, 0, stop
        if done < block.end:
            self._end_file(done / info.fs)
            rest = _part(block, done, block.end, info.fs)
            self._blocks.append((info, rest))
            self._bytes += rest.samples.nbytes

    def _end_file(self, t: float) -> None:
        if self._passing:
            self._track.end_file(until_t=t)
        self._passing = False


def _part(block: Block, start: int, stop: int, fs: float) -> Block:
    time = None if block.time is None else block.time + (start - block.index) / fs
    return Block(start, block.samples[start - block.index : stop - block.index], time)
