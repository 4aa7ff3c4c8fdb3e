"""A simulated patient, with the channels that were asked for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamrec.errors import InputError
from streamrec.sources.channel_types import choose_channels
from streamrec.sources.files.selection import Overrides
from streamrec.sources.recording import Recording
from streamrec.sources.simulated import open_scenario
from streamrec.stream import Block


def open_simulated(uri: str, overrides: Overrides) -> Recording:
    """Open a ``sim://`` address."""
    if overrides.fs is not None or overrides.unit is not None:
        raise InputError(f"{uri} sets its own rate and unit. Leave out --fs and --unit, which are for files.")
    recording = open_scenario(uri)
    return recording if overrides.channels is None else _Narrowed(recording, overrides)


class _Narrowed(Recording):
    def __init__(self, whole: Recording, overrides: Overrides) -> None:
        self._whole = whole
        self._positions, self.skipped = choose_channels(whole.info.labels, overrides.channels)
        self.info = replace(whole.info, labels=tuple(whole.info.labels[p] for p in self._positions))
        self.samples, self.end = whole.samples, whole.end
        self.annotations, self.notes = whole.annotations, whole.notes

    def blocks(self) -> Iterator[Block]:
        for block in self._whole.blocks():
            yield replace(block, samples=np.take(block.samples, self._positions, axis=1))
