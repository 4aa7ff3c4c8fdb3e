import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from streamrec.episode import Episode, union
from streamrec.evaluation.intervals import daily_interval, f1_interval, share_interval
from streamrec.evaluation.prediction import against_chance, at_least, forecast
from streamrec.evaluation.scoring import early_figures, pooled, score
from streamrec.evaluation.sweep import Trial

HOUR = 3600


def trial(seizures=(), ictal=(), preictal=(), seconds=HOUR):
    ictal, preictal = [Episode(*e) for e in ictal], [Episode(a, a, b) for a, b in preictal]
    return Trial(list(seizures), ictal, preictal, seconds, seconds, seconds)


spans = st.lists(st.tuples(st.integers(0, HOUR - 700), st.integers(1, 700)), max_size=6).map(
    lambda pairs: union((start, start + length) for start, length in pairs)
)


@given(spans, spans)
def test_counts_equal_those_of_timescoring_on_masks_as_szcore_makes_them(truth, found):
    def from_mask(events):
        return Annotation(Annotation(events, 1, HOUR).mask, 1)

    theirs = EventScoring(from_mask(truth), from_mask(found))
    ours = pooled([score(trial(truth, [(a, a, b) for a, b in found]))])
    assert (ours["seizures"], ours["found"], ours["false_alarms"]) == (theirs.refTrue, theirs.tp, theirs.fp)
    for name, value in (
        ("sensitivity", theirs.sensitivity),
        ("precision", theirs.precision),
        ("f1", theirs.f1),
    ):
        assert ours[name] == (None if np.isnan(value) else pytest.approx(value))
    assert ours["false_alarms_per_day"] == pytest.approx(theirs.fpRate)


def test_delay_and_time_in_alarm_count_from_the_decision_not_the_onset():
    figures = pooled([score(trial([(100, 160)], [(101, 112, 148)]))])
    assert (figures["median_delay_s"], figures["time_in_alarm"]) == (12, 0.01)


def test_a_long_seizure_is_split_but_has_one_delay():
    verdicts = score(trial([(100, 600)], [(100, 110, 600)])).seizures
    assert [(v.found, v.delay_s) for v in verdicts] == [(True, 10), (True, None)]


@pytest.mark.parametrize(
    ("t", "found", "false"), [(55, 0, 1), (60, 0, 1), (61, 1, 0), (190, 1, 0), (191, 0, 1)]
)
def test_after_onset_credits_only_what_was_raised_after_it(t, found, false):
    one = trial([(60, 130)], [(t - 8, t, t + 40)])
    strict = pooled([score(one, after_onset=True)])
    assert (strict["found"], strict["false_alarms"]) == (found, false)
    assert pooled([score(one)])["found"] == 1


def test_gaps_are_not_hours_without_a_false_alarm():
    gapped = Trial([], [Episode(1, 2, 3)], [], duration_s=24 * HOUR, recorded_s=HOUR, watched_s=HOUR)
    assert pooled([score(gapped)])["false_alarms_per_day"] == 24


@pytest.mark.parametrize(("hits", "total"), [(0, 5), (3, 10), (8, 8)])
def test_share_interval_is_the_exact_one(hits, total):
    assert share_interval(hits, total) == pytest.approx(tuple(stats.binomtest(hits, total).proportion_ci()))


def test_daily_interval_matches_the_poisson_tables():
    assert daily_interval(0, 86_400) == pytest.approx((0, 3.689), abs=1e-3)
    assert daily_interval(10, 2 * 86_400) == pytest.approx((4.795 / 2, 18.390 / 2), abs=1e-3)


def test_f1_interval_covers_the_truth():
    draws = np.random.default_rng(0).multinomial(30, [0.5, 0.2, 0.3], 500)
    intervals = [f1_interval(hits, misses + false) for hits, misses, false in draws]
    assert 0.95 <= np.mean([low <= 1 / 1.5 <= high for low, high in intervals]) < 0.995


@pytest.mark.parametrize(
    ("warning", "warned"),
    [((600, 699), 0), ((600, 700), 1), ((990, 999), 1), ((991, 999), 0), ((1100, 1200), 0)],
)
def test_a_warning_counts_only_within_the_horizon_and_before_the_lead(warning, warned):
    assert forecast(trial([(1000, 1050)], preictal=[warning]), 300).warned == warned


def test_chance_is_how_often_a_random_onset_is_warned():
    warnings = [(200, 260), (400, 450), (2000, 2100)]
    one = forecast(trial(preictal=warnings), 300)
    hits = [forecast(trial([(t, t)], preictal=warnings), 300).warned for t in np.arange(0.5, HOUR, 2)]
    assert one.warning_s == 210
    assert one.covered_s / one.interictal_s == pytest.approx(np.mean(hits), abs=1e-3)


def test_warning_one_subject_all_the_time_is_no_skill_beside_a_quiet_one():
    always = forecast(trial([(t, t + 9) for t in range(400, HOUR, 400)], preictal=[(0, HOUR)]), 300)
    figures = against_chance([[always], [forecast(trial(seconds=99 * HOUR), 300)]])
    assert (figures["sensitivity"], figures["time_in_warning_seizure_free"]) == (1, 0)
    assert figures["time_in_warning"] < 0.011
    assert figures["p_value"] > 0.9


def test_warnings_just_before_each_seizure_beat_chance():
    one = forecast(trial([(5000, 5050)], preictal=[(4900, 4960)], seconds=10 * HOUR), 300)
    assert against_chance([[one] * 3])["p_value"] == pytest.approx((300 / 35_950) ** 3)


def test_equal_chances_give_the_binomial_tail():
    assert at_least(4, [0.1] * 12) == pytest.approx(stats.binom.sf(3, 12, 0.1))


def test_early_alerts_are_scored_by_when_they_were_raised():
    raised = [50, 55, 97, 101.5, 120, 170, 500]
    early = [Episode(t - 1, t, t + 1) for t in raised]
    trial = Trial([(100, 130), (300, 310)], [], [], 1800, 1800, 1800, early)
    assert early_figures([trial]) == {
        "seizures": 2,
        "found": 1,
        "false_alerts": 4,
        "false_alerts_per_hour": 8,
        "median_delay_s": 1.5,
        "max_delay_s": 1.5,
    }
