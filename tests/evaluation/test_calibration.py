import pytest

from streamrec.errors import InputError
from streamrec.evaluation.calibration import Setting, fit

SENSITIVITIES = [0.5, 0.7, 1, 1.4, 2, 2.8, 4]


def fitted(false, found=(0,) * 7, *, seizures=0, days=2):
    rows = zip(SENSITIVITIES, found, false, strict=True)
    result = fit([Setting(s, seizures, n, wrong, days * 86_400) for s, n, wrong in rows], wanted=3, start=1)
    return result.chosen.sensitivity, " ".join(result.cautions)


def test_without_seizures_it_takes_the_highest_sensitivity_within_the_rate():
    assert fitted([0, 0, 1, 3, 6, 7, 30]) == (2, "")


def test_alarms_that_merge_at_a_high_sensitivity_do_not_count_as_few():
    assert fitted([0, 0, 1, 9, 20, 4, 1]) == (1, "")


def test_with_seizures_it_leaves_a_margin_on_both_sides():
    assert fitted([0] * 7, [0, 0, 1, 2, 2, 2, 2], seizures=2) == (2.8, "")


def test_strong_seizures_do_not_raise_the_thresholds():
    assert fitted([0, 0, 0, 9, 9, 9, 9], [2] * 7, seizures=2) == (1, "")


def test_it_says_what_a_missed_seizure_would_cost():
    sensitivity, cautions = fitted([0, 0, 0, 8, 9, 9, 9], [0, 1, 1, 1, 2, 2, 2], seizures=2)
    assert sensitivity == 1
    assert "1 of 2 labelled seizures are missed. Sensitivity 2 finds 2, at 4.5 a day" in cautions


def test_a_quiet_hour_is_too_short_and_lowers_no_threshold():
    sensitivity, cautions = fitted([0] * 7, days=1 / 24)
    assert sensitivity == 1
    assert "takes 24.0 h of seizure-free EEG, and there are 1.00 h" in cautions


def test_short_data_still_lowers_them_for_a_missed_seizure():
    assert fitted([0] * 7, [0, 0, 0, 1, 1, 1, 1], seizures=1, days=1 / 24)[0] == 2


def test_raising_thresholds_blind_is_said():
    sensitivity, cautions = fitted([0, 1, 9, 9, 9, 9, 9])
    assert sensitivity == 0.7
    assert "no labelled seizure" in cautions


def test_a_rate_out_of_reach_is_an_error():
    with pytest.raises(InputError, match=r"Even sensitivity 0\.5 gives 4\.5"):
        fitted([9] * 7)


def test_short_data_lowers_none_where_the_config_already_finds_the_seizures():
    assert fitted([0] * 7, [0, 0, 1, 1, 1, 1, 1], seizures=1, days=1 / 24)[0] == 1
