"""The blocks that wait for one stream's detector."""

from collections import deque
from dataclasses import dataclass, replace

from streamrec.stream import Block, StreamInfo

MAX_LAG_S = 20.0
MAX_BYTES = 128 * 2**20
# What a block costs beside its samples, so that tiny blocks are bounded too.
_OVERHEAD_BYTES = 400
_KEEP_S = 1.0


@dataclass(frozen=True, eq=False)
class Session:
    """A stretch of a stream that one baseline may span. ``reason`` says why the one before it ended."""

    info: StreamInfo
    reason: str = ""


@dataclass(frozen=True, eq=False)
class QueuedBlock:
    """One block.

    Attributes:
        leap_s: A gap before it that the sender claims and the clock rules out.
        explained: Whether the gap before it has been reported already.
    """

    session: Session
    block: Block
    arrived: float
    leap_s: float = 0.0
    explained: bool = False


class Backlog:
    """A queue that is bounded in age and in size.

    Past a bound it skips to the present in one step. Many small drops would leave no window whole.
    """

    def __init__(self) -> None:
        self.bytes = 0
        self._queue: deque[QueuedBlock] = deque()

    def __len__(self) -> int:
        return len(self._queue)

    def age_s(self, now: float) -> float:
        """How long the oldest block has waited."""
        return now - self._queue[0].arrived if self._queue else 0.0

    def reaches(self, t: float) -> bool:
        """Whether the newest block ends at stream time ``t`` or later, give or take a sample."""
        newest = self._queue[-1]
        return (newest.block.end + 1) / newest.session.info.fs >= t

    def put(self, waiting: QueuedBlock, *, may_drop: bool = True) -> int:
        """Append a block, and return how many samples were dropped to keep the bounds."""
        self._queue.append(waiting)
        self.bytes += waiting.block.samples.nbytes + _OVERHEAD_BYTES
        now, dropped = waiting.arrived, 0
        if may_drop and (self.bytes > MAX_BYTES or self.age_s(now) > MAX_LAG_S):
            while len(self._queue) > 1 and (self.bytes > MAX_BYTES // 4 or self.age_s(now) > _KEEP_S):
                dropped += len(self._pop().block.samples)
            self._queue[0] = replace(self._queue[0], explained=True)
        return dropped

    def take(self, seconds: float) -> list[QueuedBlock]:
        """The oldest block, and those that follow it without a gap, up to about ``seconds`` of signal."""
        run = [self._pop()]
        session = run[0].session
        stop = run[0].block.index + seconds * session.info.fs
        while self._queue and self._queue[0].session is session:
            if not self._queue[0].block.index == run[-1].block.end < stop:
                break
            run.append(self._pop())
        return run

    def clear(self) -> int:
        """Drop everything, and return how many samples that was."""
        return sum(len(self._pop().block.samples) for _ in range(len(self._queue)))

    def _pop(self) -> QueuedBlock:
        waiting = self._queue.popleft()
        self.bytes -= waiting.block.samples.nbytes + _OVERHEAD_BYTES
        return waiting
