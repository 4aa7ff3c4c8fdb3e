import sys
from itertools import pairwise

import pytest

from benchmarks.fault_ledger import Ledger, Span
from benchmarks.faults import enter, run_faults
from benchmarks.faulty_patients import FAULTS, Trial, script
from streamrec.alert import Alert, iso_time
from tests.brokers import require_mosquitto


@pytest.mark.skipif(sys.platform == "win32", reason="stalls its senders with SIGSTOP")
def test_every_alert_is_accounted_for_across_kills_of_the_broker_and_the_monitor(tmp_path):
    require_mosquitto()
    _, ledger, discrepancies = run_faults(tmp_path, rounds=2, streams=3, seed=0)
    assert discrepancies == []
    assert (ledger.faults["broker kill"], ledger.faults["monitor kill"], ledger.faults.total()) == (1, 1, 14)


def episode(kind, at, interrupted=False):
    start = Alert.start(run="", stream="bed", kind=kind, t=at, onset=at, time=iso_time(at))
    end = start.end(at + 1, message="", time=iso_time(at + 1), interrupted=interrupted)
    return [start.to_dict(), end.to_dict()]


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


NOISE, ELECTRODES, LONG = "added noise", "lost electrodes in a seizure", "long seizure"
# For each fault from 0 s on, what a monitor does that is right: its alerts, and when each state begins.
RIGHT = {
    NOISE: (
        episode("signal_bad", 11) + episode("ictal", 106),
        {0: "normal", 11: "bad_signal", 55: "normal", 106: "ictal", 128: "normal"},
    ),
    ELECTRODES: (
        episode("signal_bad", 28) + episode("ictal", 22, interrupted=True) + episode("ictal", 116),
        {0: "normal", 6: "ictal", 52: "bad_signal", 70: "normal", 116: "ictal", 138: "normal"},
    ),
    LONG: (
        episode("ictal", 6) + episode("prolonged", 302) + episode("ictal", 446),
        {0: "normal", 6: "ictal", 338: "normal", 446: "ictal", 468: "normal"},
    ),
}


@pytest.mark.parametrize(
    ("name", "alerts", "changes", "words"),
    [
        *((name, None, {}, []) for name in RIGHT),
        (NOISE, None, {11: "normal"}, ["Unwatched"]),
        (NOISE, None, {30: "normal", 31: "bad_signal"}, ["Unwatched"]),
        (NOISE, None, {106: "normal"}, ["passed under normal"]),
        (NOISE, None, {55: "bad_signal"}, ["did not recover"]),
        (NOISE, None, {55: None, 106: None, 128: None}, ["without a status", "did not recover"]),
        (NOISE, episode("ictal", 106), {}, ["without their alert"]),
        (NOISE, episode("signal_bad", 11), {}, ["missed"]),
        (
            ELECTRODES,
            episode("signal_bad", 28) + episode("ictal", 22) + episode("ictal", 116),
            {},
            ["interrupt"],
        ),
        (LONG, None, {230: "normal", 301: "ictal"}, ["passed under normal"]),
        (LONG, episode("ictal", 6) + episode("ictal", 446), {}, ["without their alert"]),
    ],
)
def test_the_ledger_holds_each_minute_against_what_was_sent(name, alerts, changes, words):
    trial = Trial(next(fault for fault in FAULTS if fault.name == name), 0, hides_seizure=False)
    alerts, begins = alerts or RIGHT[name][0], RIGHT[name][1] | changes
    states = [(t, begins[max(at for at in begins if at <= t)]) for t in range(trial.ended)]
    ledger = Ledger(sent=[Span("bed", "sent", 0, trial.ended)], states={"bed": [s for s in states if s[1]]})
    enter(ledger, "bed", 0, trial)
    kinds = [kind for kind, found in ledger.discrepancies(alerts, alerts).items() if found]
    assert [part in kind for part, kind in zip(words, kinds, strict=True)] == [True] * len(words)


def test_the_scripts_hold_every_fault_one_after_another():
    scripts = [script(0, number, 1000) for number in range(20)]
    assert {trial.fault for trials in scripts for trial in trials} == set(FAULTS)
    for trials in scripts:
        assert trials[0].fault.new_device
        assert all(a.ended <= b.began for a, b in pairwise(trials))
        assert 900 < trials[-1].ended <= 1000
