"""One MQTT stream: from its messages to descriptions and blocks, whatever a sender gets wrong.

A description that is refused leaves the one before it in force, for blocks that carry its ``sender`` or,
where it has none, for as long as their index goes on. A new count then waits for a valid description.
"""

import logging
from collections import Counter, deque
from collections.abc import Callable

from streamrec.channels import Channel, Overrides, Selection, select
from streamrec.errors import InputError
from streamrec.mqtt.sample_format import (
    DESCRIPTION_LEVEL,
    Description,
    SentBlock,
    decode_block,
    decode_description,
)
from streamrec.runtime import clock
from streamrec.runtime.sparse_log import SparseLog
from streamrec.sources.backlog import Backlog, QueuedBlock
from streamrec.stream import Block, StreamInfo

log = logging.getLogger(__name__)

# MQTT keeps order only within a topic, so blocks may overtake their description by a moment.
_EARLY_S = 2.0
_MAX_EARLY = 64
_MAX_EARLY_BYTES = 2**23
# How far from the expected index a block may lie, and still count as the same sender's.
_IN_SEQUENCE_S = 2.0


class StreamDecoder:
    """Takes the messages of ``topic`` and fills ``backlog``. Refusals are counted, and never raised.

    A block that need not wait behind anything is first offered to ``pass_on``, which says if it took it.

    Attributes:
        problem: Why the stream's last message could not be used; empty if it could.
    """

    def __init__(
        self,
        topic: str,
        name: str,
        overrides: Overrides,
        counters: Counter[str],
        pass_on: Callable[[Block], bool] = lambda block: False,
    ) -> None:
        self._pass_on = pass_on
        self.backlog = Backlog(counters)
        self.problem = self._why_undescribed = (
            f"No sender has described itself on {topic}/{DESCRIPTION_LEVEL}. Start it, or check the topic."
        )
        self._name = name
        self._overrides = overrides
        self._counters = counters
        self._description: Description | None = None
        self._selection: Selection | None = None
        self._info: StreamInfo
        self._early: deque[tuple[SentBlock, float]] = deque()
        self._last: tuple[int, float] | None = None
        self._description_in_doubt = False
        self._out_of_sequence = 0
        self._log = SparseLog(log)

    def describe(self, payload: bytes) -> None:
        """Take a message of the description's topic."""
        if not payload:
            self.problem = "The sender has signed off."
            return
        try:
            description = decode_description(payload)
        except InputError as error:
            # This may be noise, or a new device. A sender's id tells whether later blocks still belong to
            # the description that we hold. Without one, only continuing indices do.
            self._description_in_doubt = not (self._description and self._description.sender)
            self._why_undescribed = self._refuse("malformed", f"Its description is refused. {error}")
            return
        self._description_in_doubt = False
        if description != self._description:
            self._use_description(description)
        if self._selection:
            self.problem = ""
            self.backlog.put(QueuedBlock(self._info))
            self._take_early()

    def receive(self, payload: bytes) -> None:
        """Take a message of the blocks' topic."""
        arrived = clock.now()
        try:
            block = decode_block(payload)
        except InputError as error:
            self._refuse("malformed", f"A block is refused. {error}")
            return
        if self._is_described(block) and not (
            self._description_in_doubt and self._is_out_of_sequence(block, arrived)
        ):
            self._take(block, arrived)
            return
        self._early.append((block, arrived))
        while self._early and (
            len(self._early) > _MAX_EARLY
            or arrived - self._early[0][1] > _EARLY_S
            or sum(early.samples.nbytes for early, _ in self._early) > _MAX_EARLY_BYTES
        ):
            self._early.popleft()
            self._refuse_undescribed()

    def _use_description(self, description: Description) -> None:
        self._description, self._last = description, None
        types = description.types or [""] * len(description.labels)
        channels = [
            Channel(label, description.fs, description.unit or "", kind, scale=description.scale)
            for label, kind in zip(description.labels, types, strict=True)
        ]
        try:
            self._selection = chosen = select(channels, self._overrides, source="stream")
        except InputError as error:
            self._selection = None
            self._why_undescribed = self._refuse("malformed", f"Its description cannot be used. {error}")
            return
        self._info = StreamInfo(
            self._name,
            chosen.fs,
            chosen.labels,
            chosen.unit,
            str(description.sender or ""),
            replay=description.replay,
        )
        self._log.info(chosen.summary, "%s: %s", self._name, chosen.summary)
        for note in chosen.notes:
            self._log.warning(note, "%s: %s", self._name, note)

    def _is_described(self, block: SentBlock) -> bool:
        return bool(self._selection and self._description and block.sender in (0, self._description.sender))

    def _is_out_of_sequence(self, block: SentBlock, arrived: float) -> bool:
        """Whether ``block`` does not follow on. After two such in a row, the description is given up."""
        if self._last and block.index:
            end, at = self._last
            if -_IN_SEQUENCE_S <= (block.index - end) / self._info.fs <= arrived - at + _IN_SEQUENCE_S:
                return False
        self._out_of_sequence += 1
        if self._out_of_sequence > 1:
            self._description = self._selection = None
        return True

    def _take_early(self) -> None:
        while self._early:
            block, arrived = self._early.popleft()
            if self._is_described(block) and clock.now() - arrived <= _EARLY_S:
                self._take(block, arrived)
            else:
                self._refuse_undescribed()

    def _take(self, block: SentBlock, arrived: float) -> None:
        assert self._selection
        assert self._description
        samples, channels = block.samples, len(self._description.labels)
        if samples.ndim == 1 and samples.size % channels == 0:
            samples = samples.reshape(-1, channels)
        if samples.shape[1:] != (channels,):
            self._refuse("malformed", f"A block is refused. Each sample must have {channels} values.")
            return
        self.problem = ""
        self._last, self._out_of_sequence = (block.index + len(samples), arrived), 0
        picked = Block(block.index, self._selection.pick(samples), block.time, arrived)
        if not (self.backlog.is_up_to(self._info) and self._pass_on(picked)):
            self.backlog.put(QueuedBlock(self._info, picked))

    def _refuse_undescribed(self) -> None:
        reason = self._why_undescribed
        if self._selection and not self._description_in_doubt:
            reason = "Its description names another sender. Give each device a topic of its own."
        self._refuse("undescribed_blocks", f"Its blocks cannot be read. {reason}")

    def _refuse(self, counter: str, reason: str) -> str:
        self._counters[counter] += 1
        self._log.warning(reason[:16] + counter, "%s: %s", self._name, reason)
        self.problem = reason
        return reason
