from collections import Counter
from itertools import permutations
from math import factorial, log

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import jensenshannon
from scipy.stats import entropy

from streamrec import (
    InputError,
    multiscale_permutation_entropy,
    permutation_entropy,
    statistical_complexity,
    weighted_permutation_entropy,
)

NOISE = np.random.default_rng(0).normal(size=900)
MEASURES = (weighted_permutation_entropy, multiscale_permutation_entropy, statistical_complexity)


def naive_shares(x, dim, delay, weight=lambda values: 1):
    sums = Counter()
    for t in range(len(x) - (dim - 1) * delay):
        values = x[t::delay][:dim]
        # Of equal values the later is the lower.
        sums[tuple(sorted(range(dim), key=lambda k: (values[k], -k)))] += weight(values)
    return np.array([sums[order] for order in permutations(range(dim))]) / sums.total()


def naive_entropy(x, dim, delay, weighted=False):
    return entropy(naive_shares(x, dim, delay, *[np.var] * weighted)) / log(factorial(dim))


def naive_complexity(x, dim, delay):
    shares = naive_shares(x, dim, delay)
    even, alone = np.ones(len(shares)), np.eye(1, len(shares))[0]
    return naive_entropy(x, dim, delay) * (jensenshannon(shares, even) / jensenshannon(alone, even)) ** 2


def block_means(x, scale):
    return np.array([np.mean(x[k : k + scale]) for k in range(0, len(x) - scale + 1, scale)])


@given(
    st.integers(0, 10_000), st.integers(2, 5), st.integers(1, 3), st.sampled_from([3, 1000]), st.booleans()
)
def test_each_equals_its_twin_also_with_ties(seed, dim, delay, levels, weighted):
    x = np.random.default_rng(seed).integers(0, levels, 83).astype(float)
    embedding = {"dim": dim, "delay": delay}
    assert weighted_permutation_entropy(x, **embedding) == pytest.approx(naive_entropy(x, dim, delay, True))
    assert statistical_complexity(x, **embedding) == pytest.approx(naive_complexity(x, dim, delay), abs=1e-12)
    assert multiscale_permutation_entropy(x, scales=[4, 3], weighted=weighted, **embedding) == pytest.approx(
        [naive_entropy(block_means(x, scale), dim, delay, weighted) for scale in (4, 3)]
    )


@pytest.mark.parametrize(("dim", "delay"), [(2, 1), (3, 4), (5, 2), (7, 1)])
def test_each_agrees_with_ordpy(dim, delay):
    ordpy = pytest.importorskip("ordpy")
    x, ours, theirs = NOISE.cumsum(), {"dim": dim, "delay": delay}, {"dx": dim, "taux": delay}
    assert weighted_permutation_entropy(x, **ours) == pytest.approx(
        ordpy.weighted_permutation_entropy(x, **theirs)
    )
    assert statistical_complexity(x, **ours) == pytest.approx(ordpy.complexity_entropy(x, **theirs)[1])
    assert multiscale_permutation_entropy(x, scales=3, **ours) == pytest.approx(
        [ordpy.permutation_entropy(block_means(x, scale), **theirs) for scale in (1, 2, 3)]
    )


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(("gain", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e8)])
def test_gain_and_offset_do_not_matter(measure, gain, offset):
    assert measure(NOISE * gain + offset) == pytest.approx(measure(NOISE))


def test_an_array_of_no_dimensions_is_one_number():
    found = multiscale_permutation_entropy(NOISE, scales=np.array(3), dim=np.array(4))
    assert found.tolist() == multiscale_permutation_entropy(NOISE, scales=[1, 2, 3], dim=4).tolist()


def test_spikes_lower_the_weighted_entropy_alone():
    x = NOISE + 30 * (np.arange(len(NOISE)) % 100 < 10) * (np.arange(len(NOISE)) % 10)
    assert weighted_permutation_entropy(x) < 0.85 < 0.98 < permutation_entropy(x)


def test_a_constant_has_no_weights_and_no_complexity():
    assert np.isnan(weighted_permutation_entropy([0.1] * 50))
    assert statistical_complexity([0.1] * 50) == 0
    assert not multiscale_permutation_entropy([0.1] * 50).any()


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"x": [1, 2]}, "too short"), ({"x": [1, np.nan] * 50}, "NaN"), ({"dim": 8}, "at most 7")],
)
def test_bad_arguments_are_named(measure, arguments, message):
    with pytest.raises(InputError, match=message):
        measure(**{"x": NOISE, **arguments})


@pytest.mark.parametrize(
    ("scales", "message"),
    [
        ([], "empty"),
        ([1, 0], "at least 1"),
        (2.5, "whole"),
        (np.array(2.5), "whole"),
        (np.array(True), "whole"),
        (301, "scale 301.*903 samples"),
        (10**9, "short"),
    ],
)
def test_bad_scales_are_named(scales, message):
    with pytest.raises(InputError, match=message):
        multiscale_permutation_entropy(NOISE, scales=scales)
