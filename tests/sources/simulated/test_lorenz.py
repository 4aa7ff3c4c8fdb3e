import numpy as np
import pytest
from scipy.integrate import solve_ivp

from streamrec import InputError
from streamrec.sources.simulated import open_scenario
from streamrec.sources.simulated.lorenz import lorenz


def slope(_, state):
    x, y, z = state
    return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z


@pytest.mark.parametrize("fs", [3, 50, 173.61])
def test_it_follows_scipys_solution(fs):
    found = lorenz(2, fs=fs, seed=1)
    t = np.arange(len(found)) / fs
    np.testing.assert_allclose(found, solve_ivp(slope, (0, 2), found[0], t_eval=t, rtol=1e-10).y.T, atol=0.02)


def test_the_seed_decides_the_trajectory():
    np.testing.assert_array_equal(lorenz(1, seed=1), lorenz(2, seed=1)[:50])
    assert abs(lorenz(1, seed=1) - lorenz(1, seed=2)).max() > 1


def test_the_scenario_runs_on_across_its_pieces_and_visits_both_wings():
    blocks = [block.samples for block in open_scenario("sim://lorenz").blocks()]
    joined = solve_ivp(slope, (0, 0.02), blocks[0][-1], rtol=1e-8).y[:, -1]
    np.testing.assert_allclose(blocks[1][0], joined, atol=1e-3)
    assert 0.2 < np.mean(np.concatenate(blocks)[:, 0] > 0) < 0.8


def test_each_channel_needs_a_component(tmp_path):
    path = tmp_path / "one.toml"
    path.write_text('fs = 50\nduration_s = 1\nchannels = ["a"]\n[[signals]]\nmodel = "lorenz"\n')
    with pytest.raises(InputError, match="3 entries for 1 channels"):
        open_scenario(f"sim://{path}")
