"""The demo's patient, who stays for as long as someone looks."""

import logging
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import replace
from itertools import count

from streamrec.sources.playback import Playback
from streamrec.stream import Block, StreamInfo

log = logging.getLogger(__name__)


class Encore(Playback):
    """Plays a recording at ``speed``, then again and again in real time, as one stream."""

    async def connect(self) -> AsyncGenerator[StreamInfo | Block, None]:
        """The description, then blocks without end."""
        yield self.recording.info
        for round_ in count():
            async with aclosing(super().connect()) as items:
                async for item in items:
                    if isinstance(item, Block):
                        yield replace(item, index=item.index + round_ * self.recording.end)
            if round_ == 0:
                self.speed = 1.0
                log.info("The patient now goes through it again in real time. Ctrl-C ends the demo.")
