from dataclasses import replace
from itertools import permutations
from math import inf

from streamrec.episode import Episode, episodes_of
from tests.web.rig import start


def test_alerts_are_paired_in_any_order_and_a_repeat_changes_nothing():
    first = start(10)
    end = first.end(30, message="")
    for alerts in permutations([first, first, end, end]):
        (episode,) = episodes_of(alerts, "ictal")
        assert (episode, episode.alerts) == (Episode(5, 10, 30, ("F7",)), [first, end])
    assert Episode.of(first, end, replace(end, t=99)).end == 30


def test_a_missing_start_a_missing_end_and_a_later_kind_each_give_an_episode():
    alerts = [start(50), start(10).end(30, message=""), start(70, kind="later_kind")]
    assert [(e.onset, e.t, e.end) for e in episodes_of(alerts)] == [(5, 5, 30), (45, 50, inf), (65, 70, inf)]
    assert [e.end for e in episodes_of(alerts, "ictal", until=60)] == [30, 60]
