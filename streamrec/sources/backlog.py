"""What a live source has received and the monitor has yet to take."""

import asyncio
from collections import Counter, deque

from streamrec.stream import Block, StreamInfo

_MAX_BYTES = 2**25
_BYTES_PER_ENTRY = 512


class Backlog:
    """A bounded queue for one reader. When it is full the oldest blocks go, and are counted.

    Each block is kept with its description, so that dropping one never changes how the next is read.
    """

    def __init__(self, counters: Counter[str], *, max_bytes: int = _MAX_BYTES) -> None:
        self._counters = counters
        self._max_bytes = max_bytes
        self._bytes = 0
        self._entries: deque[tuple[StreamInfo, Block | None]] = deque()
        self._told: StreamInfo | None = None
        self._changed = asyncio.Event()

    def put(self, info: StreamInfo, block: Block | None = None) -> None:
        """Add a block, or a description alone."""
        self._entries.append((info, block))
        self._bytes += _size(block)
        while self._bytes > self._max_bytes and len(self._entries) > 1:
            if dropped := self._pop():
                self._counters["dropped_blocks"] += 1
                self._counters["dropped_samples"] += len(dropped.samples)
        self._changed.set()

    def take(self) -> StreamInfo | Block | None:
        """The next item, with a block's description before it if that is news. None where nothing waits."""
        if self._entries:
            info, block = self._entries[0]
            if block and info is not self._told:
                self._told = info
                return info
            self._told = info
            return self._pop() or info
        self._changed.clear()
        return None

    def clear(self) -> None:
        """Let go of what nobody will take."""
        self._entries.clear()
        self._bytes = 0

    def resend_info(self) -> None:
        """Begin a new connection: the next item is a description."""
        self._told = None

    def wake(self) -> None:
        """Wake the reader."""
        self._changed.set()

    async def wait(self) -> None:
        """Wait until there may be something to take."""
        await self._changed.wait()

    def _pop(self) -> Block | None:
        _, block = self._entries.popleft()
        self._bytes -= _size(block)
        return block


def _size(block: Block | None) -> int:
    return _BYTES_PER_ENTRY + (block.samples.nbytes if block else 0)
