from collections import Counter
from dataclasses import replace

import numpy as np

from streamrec.sources.backlog import MAX_BYTES, Backlog, QueuedBlock
from streamrec.stream import Block
from tests.monitor.doubles import FS, INFO, eeg


def queued(second, arrived=0, length=1, info=INFO):
    return QueuedBlock(info, replace(eeg(second, second + length), arrived=arrived))


def test_a_backlog_that_grows_too_old_skips_to_the_present_in_one_step():
    backlog = Backlog(counters := Counter(), max_age_s=20)
    for second in range(21):
        backlog.put(queued(second, second))
    assert not counters
    backlog.put(queued(21, 21))
    assert counters == {"dropped_blocks": 20, "dropped_samples": 20 * FS}
    assert [each.explained for each in backlog.take_run(10)] == [True, False]
    assert (len(backlog), backlog.bytes) == (0, 0)


def test_a_full_backlog_keeps_the_newest_block_with_its_description():
    backlog = Backlog(counters := Counter())
    samples = np.broadcast_to(np.float32(0), (MAX_BYTES // 8 // 5, 2))
    backlog.put(QueuedBlock(INFO))
    for index in range(5):
        backlog.put(QueuedBlock(INFO, Block(index, samples)))
    first, *blocks = iter(backlog.take, None)
    assert (first, [block.index for block in blocks]) == (INFO, [4])
    assert counters == {"dropped_blocks": 4, "dropped_samples": 4 * len(samples)}


def test_an_hour_that_arrives_in_a_burst_is_kept():
    backlog = Backlog(Counter(), max_age_s=20)
    for second in range(0, 3600, 10):
        backlog.put(queued(second, second / 200, 10))
    assert len(backlog) == 360


def test_a_run_stops_at_a_gap_at_another_description_and_at_its_length():
    backlog, other = Backlog(Counter()), replace(INFO)
    for info, second in [(INFO, 0), (INFO, 2), (other, 3), (other, 4), (other, 5)]:
        backlog.put(queued(second, info=info))
    assert [len(backlog.take_run(2)) for _ in range(4)] == [1, 1, 2, 1]
