import time

import numpy as np
import pytest

from streamrec.errors import InputError
from streamrec.sources.playback import Playback
from streamrec.sources.recording import Recording
from streamrec.stream import Block, StreamInfo


class Gappy(Recording):
    """Ten seconds, a gap of ten, and ten more."""

    info = StreamInfo("gappy", 100, ("a", "b"))
    samples, end = 2000, 3000

    def blocks(self):
        for index in (0, 2000):
            values = np.arange(index, index + 1000, dtype=np.float32)
            yield Block(index, np.column_stack([values, -values]), 5000 + index / 100)


@pytest.mark.parametrize("speed", [None, 100, 1e9])
async def test_every_sample_comes_once_with_its_index_and_never_early(speed):
    began = time.monotonic()
    info, *blocks = [item async for item in Playback(Gappy(), speed=speed).connect()]
    assert info == Gappy.info
    assert np.concatenate([b.samples[:, 0] for b in blocks]).tolist() == [*range(1000), *range(2000, 3000)]
    for block in blocks:
        assert (block.samples[0, 0], block.time) == (block.index, 5000 + block.index / 100)
        assert block.arrived - began >= block.end / 100 / (speed or np.inf) - 0.02


@pytest.mark.parametrize("speed", [0, -1, np.nan, np.inf])
def test_an_impossible_speed_is_refused(speed):
    with pytest.raises(InputError, match="speed"):
        Playback(Gappy(), speed=speed)
