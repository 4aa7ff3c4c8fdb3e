"""The recent past of one stream, in bounded memory."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from streamrec.detection.settings import Config
from streamrec.reading import Reading
from streamrec.review.excerpt import Excerpt, Step
from streamrec.stream import Block, StreamInfo

SIGNAL_S = 150.0
MEASURES_S = 300.0
_MAX_SIGNAL_BYTES = 32 * 2**20
_MAX_MEASURE_BYTES = 16 * 2**20
# Blocks are joined up to this length, so that a sender of single samples costs no more than another.
_JOIN_S = 0.5


class History:
    """The latest blocks and readings.

    Attributes:
        seconds: How much signal is kept ahead of the latest block: less for a very fast or wide stream.
    """

    def __init__(self, info: StreamInfo, config: Config) -> None:
        self.info, self.config = info, config
        self.seconds = min(SIGNAL_S, _MAX_SIGNAL_BYTES / (4 * len(info.labels) * info.fs))
        self._blocks: deque[Block] = deque()
        self._steps: deque[Step] = deque()
        self._channels: tuple[str, ...] = ()
        self._measures: tuple[str, ...] = ()

    @property
    def end(self) -> int:
        """The index after the last sample."""
        return self._blocks[-1].end if self._blocks else 0

    def update(self, block: Block, readings: Iterable[Reading] = ()) -> None:
        """Take a block that is not empty, and the readings that it completed."""
        blocks, steps, fs = self._blocks, self._steps, self.info.fs
        while blocks and blocks[0].end <= block.index - self.seconds * fs:
            blocks.popleft()
        short = blocks and blocks[-1].end == block.index and len(blocks[-1].samples) < _JOIN_S * fs
        parts = [blocks.pop(), block] if short else [block]
        blocks.append(Block(parts[0].index, np.concatenate([part.samples for part in parts])))
        for reading in readings:
            self._channels, self._measures = reading.channels, tuple(reading.values)
            steps.append(step := Step.pack(reading))
            while (
                steps[0].t < step.t - MEASURES_S
                or (len(steps) - 1) * step.numbers.nbytes > _MAX_MEASURE_BYTES
            ):
                steps.popleft()

    def excerpt(self) -> Excerpt:
        """All that is kept now. No sample is copied."""
        blocks, steps = tuple(self._blocks), tuple(self._steps)
        return Excerpt(self.info, self.config, blocks, self._channels, self._measures, steps)
