"""When an outlet's samples were taken, by its timestamps, as this machine's time of day."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pylsl
import pylsl.util
from numpy.typing import NDArray

from streamrec.stream import Block

_RENEW_S = 0.5


class SenderTime:
    """Gives blocks their ``time``, once liblsl has measured how the outlet's clock differs from ours."""

    def __init__(self, inlet: Any) -> None:
        self._inlet = inlet
        self._waiting: NDArray[np.float64] = np.empty(0)
        self._to_unix_s, self._renew_at = math.nan, -math.inf

    def stamp(self, blocks: list[Block], stamps: NDArray[np.float64]) -> list[Block]:
        """Take a chunk's ``stamps``. Over all calls, ``blocks`` hold the chunks' samples in order."""
        if (now := pylsl.local_clock()) >= self._renew_at:
            self._renew_at = now + _RENEW_S
            # liblsl measures in the background. The next pull reports a lost outlet.
            with suppress(pylsl.util.TimeoutError, pylsl.util.LostError):
                self._to_unix_s = self._inlet.time_correction(0.0) + time.time() - pylsl.local_clock()
        self._waiting = np.concatenate((self._waiting, stamps))
        stamped = []
        for block in blocks:
            taken = float(self._waiting[0]) + self._to_unix_s
            self._waiting = self._waiting[len(block.samples) :]
            stamped.append(replace(block, time=taken) if math.isfinite(taken) else block)
        return stamped
