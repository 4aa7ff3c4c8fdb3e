import numpy as np
import pytest

from streamrec import (
    InputError,
    SlidingRQA,
    delay_embed,
    linear_measures,
    ordinal_patterns,
    relative_power,
    rqa,
)
from streamrec.measures.checks import as_series, finite_number, one_of, positive_int, positive_number


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (["a", "b"], "real numbers"),
        ([[1, 2], [3]], "real numbers"),
        ([1j, 2], "complex"),
        (iter([1, 2]), "real numbers"),
        (3.0, "shape"),
        (None, "shape"),
        (np.zeros((4, 2)), r"one channel.*x\[:, 0\]"),
        (np.zeros((2, 4)), r"one channel.*x\[0\]"),
        ([0, 1, np.inf], "first at sample 2"),
        (np.ma.masked_equal([4, 5, 6], 5), "first at sample 1"),
    ],
)
def test_what_is_no_series_is_refused(x, message):
    with pytest.raises(InputError, match=message):
        as_series(x)


def test_a_series_is_fit_for_a_kernel():
    x = np.arange(6.0).reshape(2, 3)
    x.flags.writeable = False
    for given in (x, x.T, x.astype(np.int8)):
        series = as_series(given, multivariate=True)
        np.testing.assert_array_equal(series, given)
        assert (series.dtype, series.flags.c_contiguous, series.flags.writeable) == (np.float64, True, True)


@pytest.mark.parametrize("value", [3, 3.0, np.int8(3), np.float32(3)])
def test_whole_numbers_of_any_type_are_taken(value):
    assert repr(positive_int(value, "dim")) == "3"


@pytest.mark.parametrize("value", [0, -1, 2.5, True, "3", None, np.nan, np.inf, np.float64("inf"), 10**400])
def test_other_values_are_no_positive_int(value):
    with pytest.raises(InputError, match="dim must be"):
        positive_int(value, "dim")


@pytest.mark.parametrize("value", [np.nan, np.inf, "1", None, True, 10**400])
def test_other_values_are_no_finite_number(value):
    with pytest.raises(InputError, match="fs must be a finite number"):
        finite_number(value, "fs")


def test_zero_is_not_positive():
    with pytest.raises(InputError, match="fs must be above 0"):
        positive_number(0, "fs")


def test_a_wrong_choice_lists_the_right_ones():
    with pytest.raises(InputError, match="Choose from: a, b"):
        one_of(None, "norm", ("a", "b"))


@pytest.mark.parametrize(
    "measure",
    [
        rqa,
        ordinal_patterns,
        lambda x: delay_embed(x, dim=2, delay=1),
        lambda x: SlidingRQA(window=9, hop=9).update(x),
    ],
)
def test_channels_by_samples_is_pointed_out(measure):
    x = np.random.default_rng(0).normal(size=(4, 300))
    with pytest.warns(UserWarning, match=r"4 samples of 300 channels.*\.T") as caught:
        measure(x)
    assert caught[0].filename == __file__
    measure(x.T)


@pytest.mark.parametrize("measure", [linear_measures, lambda x: relative_power(x, fs=50)])
def test_values_that_would_overflow_are_refused(measure):
    with pytest.raises(InputError, match="Scale it down"):
        measure(np.arange(100) * -1e90)
