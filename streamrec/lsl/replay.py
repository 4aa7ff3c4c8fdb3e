"""A recording, sent over LSL as a device would send it."""

import logging
from collections.abc import AsyncIterator
from typing import Any

import numpy as np
import pylsl

from streamrec.lsl.inlet import REPLAY_ID, REPLAY_VERSION, buffer_s
from streamrec.lsl.library import new_description, new_outlet, outlet_name
from streamrec.runtime.waits import Backoff, poll
from streamrec.sources.recording import Recording
from streamrec.stream import Block

log = logging.getLogger(__name__)

_DRAIN_S = 5.0


async def send_lsl(uri: str, recording: Recording, blocks: AsyncIterator[Block]) -> None:
    """Wait for a consumer, send ``blocks``, and stay until they have been taken.

    Sample ``i`` is stamped ``origin + i / fs`` at any speed. The description gives the origin and the
    last index, so a monitor gets the recording's own indices, and hangs up when it has them all.
    """
    name, fs = outlet_name(uri), recording.info.fs
    origin = pylsl.local_clock()
    outlet = new_outlet(_describe(name, recording, origin), buffer_s(fs, len(recording.info.labels)))
    log.info("Waiting for a consumer of lsl://%s.", name)
    await poll(outlet.have_consumers, Backoff(0.02, 0.02))  # liblsl's own wait would block the loop.
    log.info("Sending.")
    async for block in blocks:
        outlet.push_chunk(block.samples, (origin + np.arange(block.index, block.end) / fs).tolist())
    # LSL confirms nothing, and an inlet discards what it still holds when its outlet goes.
    await poll(lambda: not outlet.have_consumers(), Backoff(0.02, 0.02), _DRAIN_S)


def _describe(name: str, recording: Recording, origin: float) -> Any:
    labels, unit = recording.info.labels, recording.info.unit
    info = new_description(name, "EEG", len(labels), recording.info.fs, "float32", REPLAY_ID + name)
    channels = info.desc().append_child("channels")
    for label in labels:
        channel = channels.append_child("channel")
        channel.append_child_value("label", label).append_child_value("type", "EEG")
        if unit:
            channel.append_child_value("unit", "microvolts" if unit == "uV" else unit)
    replay = info.desc().append_child("streamrec")
    for key, value in (("version", REPLAY_VERSION), ("origin", origin), ("end", int(recording.end))):
        replay.append_child_value(key, repr(value))
    return info
