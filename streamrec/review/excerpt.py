"""A stretch of one stream, with all that is needed to draw it."""

import io
import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import ceil, floor

import numpy as np
from numpy.typing import NDArray

from streamrec.detection.settings import Config, load_config
from streamrec.reading import Reading
from streamrec.stream import Block, StreamInfo

Samples = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Step:
    """One reading, packed. ``numbers`` is (value, baseline, threshold) by measure by channel."""

    t: float
    numbers: Samples

    @classmethod
    def pack(cls, reading: Reading) -> "Step":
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
    steps: tuple[Step, ...] = ()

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
                tuple(map(Step, file["times"].tolist(), file["numbers"])),
            )


def _within(blocks: Iterable[Block], first: int, stop: int) -> Iterable[Block]:
    for block in blocks:
        if block.index < stop and block.end > first:
            index = max(first, block.index)
            yield Block(index, block.samples[index - block.index : stop - block.index])
