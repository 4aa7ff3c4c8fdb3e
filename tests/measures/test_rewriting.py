import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from streamrec import recurrence_structure
from streamrec.measures.structure.rewriting import distance_range, rewrite
from tests.measures import naive_structure as naive

seeds = st.integers(0, 10_000)
utilities = pytest.mark.parametrize("utility", naive.AUTHORS_UTILITIES)


def of_states(states, **arguments):
    return recurrence_structure(states, embedding="none", **arguments)


def renumbered(labels):
    return np.unique(np.append(0, labels), return_inverse=True)[1][1:].tolist()


@given(seeds, st.integers(3, 30), st.sampled_from([1, 3, 6, 12]))
def test_the_symbols_are_the_twins_where_distances_equal_the_thresholds(seed, count, levels):
    states = np.random.default_rng(seed).integers(0, levels, (count, 2)).astype(float)
    thresholds = np.sqrt([0, 1, 2, 4, 5, 8, 10, 13, 25, 1e300])
    for threshold, labels in zip(thresholds, rewrite(states, thresholds), strict=True):
        assert renumbered(labels) == naive.rewritten_at(states, threshold)


@pytest.mark.parametrize("memory", [0, 0.9])
def test_the_symbols_are_the_twins_over_several_tiles(memory):
    states = np.random.default_rng(0).normal(size=(1100, 5))
    for t in range(1, len(states)):
        states[t] += memory * states[t - 1]
    thresholds = np.quantile(pdist(states), [0.0005, 0.003, 0.02])
    for threshold, labels in zip(thresholds, rewrite(states, thresholds), strict=True):
        assert renumbered(labels) == naive.rewritten_at(states, threshold)


@given(seeds, st.integers(2, 70), st.integers(1, 9), st.sampled_from([1, 3]), st.sampled_from([0, 1e9]))
def test_the_range_of_distances_is_scipys(seed, count, dimensions, power, offset):
    states = np.random.default_rng(seed).normal(size=(count, dimensions)) ** power + offset
    assert distance_range(states) == pytest.approx((pdist(states).min(), pdist(states).max()), rel=1e-12)


@utilities
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_the_search_takes_the_best_of_an_even_grid(utility, metric):
    for seed in range(5):
        states = np.random.default_rng(seed).normal(size=(40, 3)).cumsum(axis=0)
        found = of_states(states, utility=utility, metric=metric, grid_steps=8, grid_share=0.5)
        distances = pdist(states, metric)
        grid = np.linspace(distances.min() / 2, np.ptp(distances) / 2, 8)
        symbols = [naive.rewritten_at(states, threshold, metric) for threshold in grid]
        expected = np.array([naive.AUTHORS_UTILITIES[utility](each) for each in symbols])
        np.testing.assert_allclose(found.thresholds, grid)
        np.testing.assert_allclose(found.utilities, expected, atol=1e-12)
        best = np.argmax(expected > expected.max() - 1e-12)
        assert (found.symbols.tolist(), found.threshold) == (symbols[best], found.thresholds[best])


@pytest.mark.parametrize("method", ["rewriting", "components"])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_given_thresholds_keep_their_order(method, metric):
    states = np.random.default_rng(0).normal(size=(40, 3))
    thresholds = [0.9, 0.02, 1e300, 0.4, 0.02]
    twin = naive.rewritten_at if method == "rewriting" else naive.components_at
    found = of_states(states, thresholds=thresholds, method=method, metric=metric)
    assert found.thresholds.tolist() == thresholds
    assert found.utilities == pytest.approx(
        [naive.entropy_utility(twin(states, t, metric)) for t in thresholds]
    )
    assert found.symbols.tolist() == twin(states, found.threshold, metric)


@pytest.mark.parametrize("method", ["rewriting", "components"])
def test_the_cosine_ignores_each_states_size(method):
    rng = np.random.default_rng(0)
    states = rng.normal(size=(60, 4)).cumsum(axis=0)
    sizes = 10.0 ** rng.integers(-200, 90, (60, 1))
    plain, scaled = (of_states(x, metric="cosine", method=method) for x in (states, states * sizes))
    assert plain.symbols.max() > 1
    np.testing.assert_array_equal(plain.symbols, scaled.symbols)


@pytest.mark.parametrize("gain", [1e-200, 1e90])
def test_the_unit_does_not_matter(gain):
    states = np.random.default_rng(0).normal(size=(60, 3)).cumsum(axis=0)
    plain, scaled = of_states(states), of_states(states * gain)
    np.testing.assert_array_equal(scaled.symbols, plain.symbols)
    assert scaled.threshold / gain == pytest.approx(plain.threshold)


@pytest.mark.parametrize(("dimensions", "noise"), [(8, 0.15), (32, 0.15), (64, 0.7), (256, 1)])
def test_the_default_grid_finds_states_of_many_variables(dimensions, noise):
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2, 0, 1, 2], 50)
    states = rng.normal(size=(3, dimensions))[truth] + rng.normal(0, noise, (len(truth), dimensions))
    assert of_states(states).symbols[25::50].tolist() == [1, 2, 3, 1, 2, 3]


@pytest.fixture(scope="module")
def reference(shared):
    """The authors' Lorenz trajectory, and what their program gives at each threshold."""
    states = np.loadtxt(shared / "reference" / "lorenz_states.csv", delimiter=",")
    return states, json.loads((shared / "reference" / "lorenz_symbols.json").read_text())


@utilities
def test_the_authors_program_is_reproduced_at_all_ten_thresholds(reference, utility):
    states, rows = reference
    for row in rows:
        found = of_states(states, thresholds=row["threshold"], utility=utility)
        assert found.symbols.tolist() == row["symbols"]
        assert found.utility == pytest.approx(row[utility], abs=1e-11)
        assert naive.AUTHORS_UTILITIES[utility](row["symbols"]) == pytest.approx(row[utility], abs=1e-11)
    assert len(rows) == 10


def test_the_defaults_find_the_wings_of_the_authors_example(reference):
    states, rows = reference
    found = of_states(states, utility="markov")
    assert found.thresholds == pytest.approx([row["threshold"] for row in rows], rel=1e-10)
    assert np.bincount(found.symbols)[1:].tolist() == [1266, 484, 16, 253]
    sides = [np.mean(states[found.symbols == symbol, 0] > 0) for symbol in (1, 2)]
    assert sides == pytest.approx([0, 1], abs=0.05)
    assert found.symbols.tolist() == naive.rewritten_at(states, found.threshold)
