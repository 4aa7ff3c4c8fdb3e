import asyncio
import logging

from streamrec.runtime.sparse_log import SparseLog


async def test_repeats_are_held_back_and_then_counted(caplog, simulated_time):
    log = SparseLog(logging.getLogger("test"))
    for number in range(12):
        log.warning("a", "at %d", number)
        await asyncio.sleep(3)
    log.warning("b", "100% other")
    assert caplog.messages == ["at 0", "at 10 (9 more like this were not logged.)", "100% other"]


def test_made_up_keys_and_text_are_bounded_and_harmless(caplog):
    log = SparseLog(logging.getLogger("test"))
    for key in range(1000):
        log.warning(key, "%s", "\x1b[2J\n" + "x" * 10_000)
    assert len(caplog.messages) == 33
    assert caplog.messages[0] == "\\x1b[2J\\n" + "x" * 595
