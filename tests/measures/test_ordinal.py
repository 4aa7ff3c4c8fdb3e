import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec import InputError, ordinal_patterns
from streamrec.measures.ordinal.patterns import MISSING, PatternStream, SlidingEntropy, permutation_entropy
from tests.measures import naive_ordinal as naive

seeds, dims, delays = st.integers(0, 999), st.integers(2, 7), st.integers(1, 5)
chunkings = st.lists(st.sampled_from([0, 1, 2, 9, 40, 130]), min_size=1, max_size=12)


@given(seeds, dims, delays, st.sampled_from([1, 2, 50, 1100]))
def test_patterns_and_entropy_equal_the_naive_ones(seed, dim, delay, count):
    x = naive.awkward(seed, count + (dim - 1) * delay, 2)
    expected = [naive.patterns(column, dim, delay) for column in x.T]
    assert ordinal_patterns(x, dim=dim, delay=delay).T.tolist() == expected
    assert ordinal_patterns(x[:, 0], dim=dim, delay=delay).tolist() == expected[0]
    assert permutation_entropy(x[:, 0], dim=dim, delay=delay) == pytest.approx(
        naive.entropy(expected[0], dim)
    )


@pytest.mark.parametrize("dim", range(2, 8))
def test_rising_is_first_and_falling_or_flat_is_last(dim):
    last = math.factorial(dim) - 1
    assert [ordinal_patterns(slope * np.arange(dim), dim=dim).item() for slope in (1, -1, 0)] == [
        0,
        last,
        last,
    ]


@given(seeds, dims, delays, st.sampled_from([1, 9, 100]), chunkings)
def test_streams_equal_the_naive_batch_in_any_chunking(seed, dim, delay, window, sizes):
    x = naive.awkward(seed, sum(sizes), 2, holes=True)
    expected = [naive.patterns(column, dim, delay) for column in x.T]
    stream = PatternStream(dim=dim, delay=delay, channels=2)
    sliding = SlidingEntropy(window=window, dim=dim, delay=delay, channels=2)
    found = []
    for chunk in np.split(x, np.cumsum(sizes))[:-1]:
        found += stream.update(chunk).tolist()
        sliding.update(chunk)
        chunk[:] = 99  # Neither may hold on to its input.
        assert sliding.full == (len(found) >= window)
        entropies = [naive.entropy(patterns[: len(found)][-window:], dim) for patterns in expected]
        np.testing.assert_allclose(sliding.entropy(), entropies, atol=1e-12)
    assert found == [[MISSING if p is None else p for p in row] for row in zip(*expected, strict=True)]


def test_any_real_array_will_do():
    x = np.array([3, 1, 2, 5, 4], np.float64)
    x.flags.writeable = False
    for given_as in (x, x.astype(np.uint8), x.astype(">f4"), x.tolist(), np.repeat(x, 2)[::2]):
        assert ordinal_patterns(given_as).tolist() == [4, 0, 1]


@pytest.mark.parametrize("function", [ordinal_patterns, permutation_entropy])
@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([], {}, "too short"),
        ([1, 2, 3, 4], {"delay": 2}, "at least 5 samples"),
        ([1, np.nan, 3], {}, "NaN"),
        (range(9), {"dim": 1}, "dim must be at least 2"),
        (range(9), {"dim": 8}, "dim must be at most 7"),
        (range(9), {"delay": 0}, "delay must be at least 1"),
        (range(9), {"delay": 0.027}, "whole number"),
    ],
)
def test_bad_arguments_are_named(function, x, options, message):
    with pytest.raises(InputError, match=message):
        function(x, **options)
