import sys

import pytest

from benchmarks.fault_ledger import Ledger, Span
from benchmarks.faults import run_faults
from streamrec.alert import Alert, iso_time
from tests.brokers import require_mosquitto


@pytest.mark.skipif(sys.platform == "win32", reason="stalls its senders with SIGSTOP")
def test_every_alert_is_accounted_for_across_kills_of_the_broker_and_the_monitor(tmp_path):
    require_mosquitto()
    _, ledger, discrepancies = run_faults(tmp_path, rounds=2, streams=3, seed=0)
    assert discrepancies == []
    assert (ledger.faults["broker kill"], ledger.faults["monitor kill"], ledger.faults.total()) == (1, 1, 14)


def episode(kind, at):
    start = Alert.start(run="", stream="bed", kind=kind, t=at, onset=at, time=iso_time(at))
    return [start.to_dict(), start.end(at + 1, message="", time=iso_time(at + 1)).to_dict()]


LOST, SEIZURE, FALSE = episode("signal_lost", 13), episode("ictal", 31), episode("ictal", 90)


@pytest.mark.parametrize(
    ("written", "received", "words"),
    [
        (LOST + SEIZURE + SEIZURE, LOST + SEIZURE, None),
        (LOST + SEIZURE, LOST + SEIZURE[:1], "did not reach"),
        (SEIZURE, LOST + SEIZURE, "not in the monitor's file"),
        (LOST + SEIZURE, LOST + SEIZURE + LOST, "twice"),
        (LOST + SEIZURE, SEIZURE + LOST, "out of order"),
        (LOST + SEIZURE[:1], LOST + SEIZURE[:1], "without both"),
        (SEIZURE, SEIZURE, "Outages"),
        (LOST, LOST, "missed"),
        (LOST + SEIZURE + FALSE, LOST + SEIZURE + FALSE, "without a seizure"),
    ],
)
def test_the_ledger_notices_each_kind_of_discrepancy(written, received, words):
    probe = Span("bed", "probe", 30, 33)
    ledger = Ledger(outages=[Span("bed", "gap", 10, 15)], tones=[probe], probes=[probe])
    kinds = [kind for kind, found in ledger.discrepancies(written, received).items() if found]
    assert [words in kind for kind in kinds] == ([True] if words else [])
