"""What every source delivers: one description of the stream, then blocks of samples."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class SubjectId:
    """Who is watched: one person or animal on a stream, and the group of a study that it is in."""

    stream: str
    subject: str
    group: str | None = None

    @property
    def full_name(self) -> str:
        """What tells the subject from all others of a monitor. It is the ``name`` in a status.

        >>> SubjectId("bed", "bed").full_name, SubjectId("rack", "ch1").full_name
        ('bed', 'rack/ch1')
        """
        return self.stream if self.subject == self.stream else f"{self.stream}/{self.subject}"


@dataclass(frozen=True)
class StreamInfo:
    """The description of one stream.

    Attributes:
        name: What alerts call the stream. Users' text: escape it wherever it goes.
        fs: Nominal rate in hertz.
        labels: One distinct label per channel.
        unit: The unit of the samples, ``"uV"`` wherever it could be converted, None where unknown.
        device: Tells one sender from another of the same name. Empty where there is nothing to tell by.
        start_time: UTC of sample index 0, where known.
        replay: Whether the sender says that it plays a recording, which may come at any speed.
        owner: Whose channels these are, once a stream is split into subjects. ``name`` is then its full name.
        serial: Tells one device from another even after a restart, which may change ``device``. Or empty.
    """

    name: str
    fs: float
    labels: tuple[str, ...]
    unit: str | None = None
    device: str = ""
    start_time: datetime | None = None
    replay: bool = False
    owner: SubjectId | None = None
    serial: str = ""


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive samples. A jump in ``index`` from one block to the next is a gap.

    Attributes:
        index: Index of the first sample. Stream time is ``index / fs``.
        samples: Samples by channels.
        time: Unix time of the first sample, where the source knows it.
        arrived: ``time.monotonic()`` when a live source received the block.
    """

    index: int
    samples: NDArray[np.float32]
    time: float | None = None
    arrived: float | None = None

    @property
    def end(self) -> int:
        """Index of the sample after the last one."""
        return self.index + len(self.samples)
