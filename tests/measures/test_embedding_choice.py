import numpy as np
import pytest
from scipy.spatial.distance import cdist

from streamrec import InputError
from streamrec.measures import embedding_choice as choice
from streamrec.measures.embedding import delay_embed

NOISE = np.random.default_rng(0).normal(size=4000)


@pytest.mark.parametrize("period", [20, 40, 40.7, 101.3])
def test_a_sine_gets_a_quarter_period_and_two_dimensions(period):
    x = np.sin(2 * np.pi * np.arange(5000) / period + 0.3)
    delay = choice.delay_by_mutual_information(x)
    assert delay == pytest.approx(period / 4, rel=0.2)
    assert choice.dim_by_false_neighbours(x, delay=delay) == 2


def test_the_henon_map_unfolds_in_two_dimensions():
    x = [0.1, 0.1]
    for _ in range(3000):
        x.append(1 - 1.4 * x[-1] ** 2 + 0.3 * x[-2])
    assert choice.false_neighbours(x[100:], dim=1, delay=1) > 0.5
    assert choice.dim_by_false_neighbours(x[100:], delay=1) == 2


def test_noise_never_unfolds():
    assert min(choice.false_neighbours(NOISE, dim=dim, delay=1) for dim in range(1, 8)) > 0.05


def test_false_neighbours_equal_a_search_of_the_whole_matrix():
    x, dim, delay = np.convolve(NOISE[:400], np.ones(5)), 2, 3
    states = delay_embed(x, dim=dim + 1, delay=delay)
    distances = cdist(states[:, :dim], states[:, :dim])
    rows, columns = np.indices(distances.shape)
    distances[abs(rows - columns) <= delay] = np.inf
    before, added = distances.min(axis=1), abs(states[:, dim] - states[distances.argmin(axis=1), dim])
    expected = np.mean((added > 15 * before) | (np.hypot(before, added) > 2 * x.std()))
    assert choice.false_neighbours(x, dim=dim, delay=delay) == expected > 0


def test_mutual_information_finds_a_copied_bit():
    bits = np.tile((NOISE[:3000] > 0).reshape(-1, 1, 5), (1, 2, 1)).ravel()
    information = choice.mutual_information(bits, max_delay=6)
    # Half the pairs five apart are copies, so three in four agree.
    copied = np.log(2) + 0.75 * np.log(0.75) + 0.25 * np.log(0.25)
    assert information == pytest.approx([np.log(2), 0, 0, 0, 0, copied, 0], abs=0.015)


def test_a_curve_without_a_minimum_still_gives_a_delay_inside_the_search():
    assert 1 < choice.delay_by_mutual_information(NOISE.cumsum(), max_delay=50) < 50


def test_a_delay_too_long_for_the_series_is_refused():
    with pytest.raises(InputError, match="half the length"):
        choice.delay_by_mutual_information(NOISE, max_delay=3000)
    with pytest.raises(InputError, match="too short"):
        choice.dim_by_false_neighbours(NOISE, delay=1500)
