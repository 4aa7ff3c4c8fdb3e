"""A recording, delivered as a device would deliver it."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Iterator
from itertools import count
from math import ceil, isfinite

from streamrec.errors import InputError
from streamrec.runtime import clock
from streamrec.sources.recording import Recording
from streamrec.sources.source import Source
from streamrec.stream import Block, StreamInfo

log = logging.getLogger(__name__)

# A paced block covers this much wall time at any speed, so a fast replay sends no more messages.
_BLOCK_WALL_S = 0.05
# Blocks stay well under what a transport accepts in one message.
_MAX_BLOCK_VALUES = 2**16


class Playback(Source):
    """Plays ``recording`` from its start at each ``connect``.

    Args:
        recording: What to play.
        speed: Times real time. None plays as fast as the blocks are taken.
        name: What alerts call the stream. By default, the recording's name.
        repeat: Whether to go on after the end, from the start and in real time, as one endless stream.

    A block is due when its last sample would have been taken, so a gap in the recording is a pause.
    """

    def __init__(
        self, recording: Recording, *, speed: float | None, name: str | None = None, repeat: bool = False
    ) -> None:
        if speed is not None and not (isfinite(speed) and speed > 0):
            raise InputError(f"The speed is a positive number of times real time, not {speed:g}.")
        super().__init__(name or recording.info.name)
        self.recording = recording
        self.speed = speed
        self._repeat = repeat
        self.live = speed is not None

    async def connect(self) -> AsyncGenerator[StreamInfo | Block, None]:
        """The description, then the blocks."""
        yield self.recording.info
        for round_ in count() if self._repeat else [0]:
            if round_ == 1:
                self.speed = 1.0
                log.info("The recording now repeats in real time, until Ctrl-C.")
            async for block in self._play(round_ * self.recording.end):
                yield block

    async def _play(self, offset: int) -> AsyncGenerator[Block, None]:
        pieces = self.recording.blocks()
        began: float | None = None
        # Reading a file or simulating a patient takes a while, so it happens off the event loop.
        while (piece := await asyncio.to_thread(next, pieces, None)) is not None:
            if began is None:
                began = clock.now() - self._wall_s(piece.index)
            for block in self._cut(piece):
                await asyncio.sleep(max(0.0, began + self._wall_s(block.end) - clock.now()))
                yield Block(offset + block.index, block.samples, block.time, clock.now())

    def _wall_s(self, index: int) -> float:
        return index / self.recording.info.fs / self.speed if self.speed else 0.0

    def _cut(self, piece: Block) -> Iterator[Block]:
        info = self.recording.info
        size = max(1, _MAX_BLOCK_VALUES // len(info.labels))
        if self.speed:
            size = ceil(min(size, _BLOCK_WALL_S * self.speed * info.fs))
        for start in range(0, len(piece.samples), size):
            taken = None if piece.time is None else piece.time + start / info.fs
            yield Block(piece.index + start, piece.samples[start : start + size], taken)
