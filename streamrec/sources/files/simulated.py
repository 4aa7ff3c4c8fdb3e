"""A simulated patient, with the channels that were asked for."""

from collections.abc import Iterator
from dataclasses import replace

from streamrec.channels import Channel, Overrides, select
from streamrec.errors import InputError
from streamrec.sources.recording import Recording
from streamrec.sources.simulated import open_scenario
from streamrec.stream import Block


def open_simulated(uri: str, overrides: Overrides) -> Recording:
    """Open a ``sim://`` address."""
    if overrides.fs is not None or overrides.unit is not None:
        raise InputError(f"{uri} sets its own rate and unit. Leave out --fs and --unit.")
    recording = open_scenario(uri)
    return recording if overrides == Overrides() else _Narrowed(recording, overrides)


class _Narrowed(Recording):
    def __init__(self, whole: Recording, overrides: Overrides) -> None:
        self._whole = whole
        self._selection = select([Channel(label, whole.info.fs) for label in whole.info.labels], overrides)
        self.info, self.skipped = replace(whole.info, labels=self._selection.labels), self._selection.skipped
        self.samples, self.end = whole.samples, whole.end
        self.annotations, self.notes = whole.annotations, whole.notes

    def blocks(self) -> Iterator[Block]:
        for block in self._whole.blocks():
            yield replace(block, samples=self._selection.pick(block.samples))
