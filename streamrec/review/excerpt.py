"""A stretch of one stream with all that is needed to draw it, and the recent past that it is cut from."""

import io
import json
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import ceil, floor

import numpy as np
from numpy.typing import NDArray

from streamrec.detection.settings import Config, load_config
from streamrec.reading import Reading
from streamrec.stream import Block, StreamInfo

Samples = NDArray[np.float32]
SIGNAL_S = 150.0
MEASURES_S = 300.0
_MAX_SIGNAL_BYTES = 32 * 2**20
_MAX_MEASURE_BYTES = 16 * 2**20
# Blocks are joined up to this length, so that a sender of single samples costs no more than another.
_JOIN_S = 0.5


@dataclass(frozen=True, eq=False)
class PackedReading:
    """One reading, packed. ``numbers`` is (value, baseline, threshold) by measure by channel."""

    t: float
    numbers: Samples

    @classmethod
    def pack(cls, reading: Reading) -> "PackedReading":
        """The numbers of ``reading``, NaN where it has none."""
        numbers = np.full((3, len(reading.values), len(reading.channels)), np.nan, np.float32)
        with np.errstate(over="ignore"):
            for row, name in enumerate(reading.values):
                for layer, table in enumerate((reading.values, reading.baselines, reading.thresholds)):
                    if name in table:
                        numbers[layer, row] = table[name]
        return cls(reading.t, numbers)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Blocks and steps in order. Nothing in it changes, so any thread may read it.

    Attributes:
        channels: The labels of the analysed channels, which the steps have.
        measures: The names of the steps' measures.
    """

    info: StreamInfo
    config: Config
    blocks: tuple[Block, ...]
    channels: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    steps: tuple[PackedReading, ...] = ()

    @property
    def start_s(self) -> float:
        """Stream time of the first sample."""
        return self.blocks[0].index / self.info.fs

    @property
    def end_s(self) -> float:
        """Stream time after the last sample."""
        return self.blocks[-1].end / self.info.fs

    def samples(self, first: int, stop: int) -> Samples:
        """The samples with indices from ``first`` to ``stop``, NaN where there are none."""
        out = np.full((stop - first, len(self.info.labels)), np.nan, np.float32)
        for block in _within(self.blocks, first, stop):
            out[block.index - first : block.end - first] = block.samples
        return out

    def between(self, start_s: float, end_s: float) -> "Excerpt | None":
        """The part between two stream times; None where it has no sample."""
        fs = self.info.fs
        blocks = tuple(_within(self.blocks, floor(start_s * fs), ceil(end_s * fs)))
        steps = tuple(step for step in self.steps if start_s <= step.t <= end_s)
        return replace(self, blocks=blocks, steps=steps) if blocks else None

    def to_bytes(self) -> bytes:
        """An ``.npz`` file of the excerpt."""
        info, file = self.info, io.BytesIO()
        about = {
            "info": {"name": info.name, "fs": info.fs, "labels": info.labels, "unit": info.unit},
            "config": self.config.model_copy(update={"streams": ()}).to_table(),
            "channels": self.channels,
            "measures": self.measures,
        }
        np.savez(
            file,
            about=np.frombuffer(json.dumps(about).encode(), np.uint8),
            spans=[(block.index, len(block.samples)) for block in self.blocks],
            samples=np.concatenate([block.samples for block in self.blocks]),
            times=[step.t for step in self.steps],
            numbers=[step.numbers for step in self.steps],
        )
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Excerpt":
        """Read what :meth:`to_bytes` wrote."""
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            about, spans = json.loads(file["about"].tobytes()), file["spans"]
            pieces = np.split(file["samples"], np.cumsum(spans[:-1, 1]))
            return cls(
                StreamInfo(**{**about["info"], "labels": tuple(about["info"]["labels"])}),
                load_config(about["config"]),
                tuple(map(Block, spans[:, 0].tolist(), pieces)),
                tuple(about["channels"]),
                tuple(about["measures"]),
                tuple(map(PackedReading, file["times"].tolist(), file["numbers"])),
            )


def _within(blocks: Iterable[Block], first: int, stop: int) -> Iterable[Block]:
    for block in blocks:
        if block.index < stop and block.end > first:
            index = max(first, block.index)
            yield Block(index, block.samples[index - block.index : stop - block.index])


class History:
    """One stream's latest blocks and readings, in bounded memory.

    Attributes:
        seconds: How much signal is kept ahead of the latest block: less for a very fast or wide stream.
    """

    def __init__(self, info: StreamInfo, config: Config) -> None:
        self.info, self.config = info, config
        self.seconds = min(SIGNAL_S, _MAX_SIGNAL_BYTES / (4 * len(info.labels) * info.fs))
        self._blocks: deque[Block] = deque()
        self._steps: deque[PackedReading] = deque()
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
            steps.append(step := PackedReading.pack(reading))
            while (
                steps[0].t < step.t - MEASURES_S
                or (len(steps) - 1) * step.numbers.nbytes > _MAX_MEASURE_BYTES
            ):
                steps.popleft()

    def excerpt(self) -> Excerpt:
        """All that is kept now. No sample is copied."""
        blocks, steps = tuple(self._blocks), tuple(self._steps)
        return Excerpt(self.info, self.config, blocks, self._channels, self._measures, steps)
