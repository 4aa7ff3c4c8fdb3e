from streamrec.monitor.backlog import MAX_LAG_S, Backlog, QueuedBlock, Session
from tests.monitor.doubles import FS, INFO, eeg

SESSION = Session(INFO)


def test_a_backlog_that_grows_too_old_skips_to_the_present_in_one_step():
    backlog = Backlog()
    dropped = [backlog.put(QueuedBlock(SESSION, eeg(s, s + 1), s)) for s in range(int(MAX_LAG_S) + 2)]
    assert dropped == [0] * int(MAX_LAG_S + 1) + [MAX_LAG_S * FS]
    assert [each.explained for each in backlog.take(10)] == [True, False]
    assert (len(backlog), backlog.bytes) == (0, 0)


def test_an_hour_that_arrives_in_a_burst_is_kept():
    backlog = Backlog()
    assert sum(backlog.put(QueuedBlock(SESSION, eeg(s, s + 10), s / 200)) for s in range(0, 3600, 10)) == 0


def test_a_run_stops_at_a_gap_at_another_session_and_at_its_length():
    backlog, other = Backlog(), Session(INFO)
    for session, second in [(SESSION, 0), (SESSION, 2), (other, 3), (other, 4), (other, 5)]:
        backlog.put(QueuedBlock(session, eeg(second, second + 1), 0))
    assert [len(backlog.take(2)) for _ in range(4)] == [1, 1, 2, 1]
