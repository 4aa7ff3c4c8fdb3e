import numpy as np
import pytest
from scipy.integrate import solve_ivp

from streamrec import InputError
from streamrec.measures.ordinal.order_plot import dominant_period
from streamrec.sources.simulated.rossler import coupled_rossler
from streamrec.sources.simulated.scenario import open_scenario


@pytest.mark.parametrize(("regime", "a", "b", "c"), [("coherent", 0.15, 0.2, 10), ("funnel", 0.29, 0.1, 8.5)])
def test_the_kernel_follows_an_independent_solver(regime, a, b, c):
    omega = np.array([1.02, 0.98])

    def slope(_, state):
        x, y, z = state.reshape(3, 2)
        return np.r_[-omega * y - z + 0.04 * (x[::-1] - x), omega * x + a * y, b + z * (x - c)]

    run = coupled_rossler(200, coupling=0.04, detuning=0.02, regime=regime)
    times = 0.05 * np.arange(200)
    solved = solve_ivp(slope, times[[0, -1]], run[:, 0].ravel(), t_eval=times, rtol=1e-9, atol=1e-9).y
    np.testing.assert_allclose(run.transpose(0, 2, 1).reshape(6, -1), solved, rtol=0.01, atol=0.01)


def test_the_seed_decides_the_run():
    first, again, other = (coupled_rossler(50, coupling=0, seed=seed) for seed in (1, 1, 2))
    assert (first == again).all()
    assert np.abs(first - other).max() > 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coupling": -1}, "coupling must"),
        ({"detuning": 1}, "detuning must"),
        ({"regime": "funel"}, "'funnel'"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        coupled_rossler(10, **{"coupling": 0} | options)


def scenario(folder, keys, channels='["a", "b", "c"]'):
    path = folder / "own.toml"
    path.write_text(
        f'fs = 100\nduration_s = 40\nchannels = {channels}\n[[signals]]\nmodel = "rossler"\n{keys}'
    )
    return open_scenario(f"sim://{path}")


def test_the_model_paints_its_two_channels_without_a_seam(tmp_path):
    recording = scenario(tmp_path, 'channels = ["c", "a"]\nfrequency_hz = 2\ndetuning = 0.05\namplitude = 50')
    x = np.concatenate([block.samples for block in recording.blocks()])
    assert x.std(axis=0) == pytest.approx([50, 0, 50], rel=0.15)
    assert [100 / dominant_period(x[:, c]) for c in (2, 0)] == pytest.approx([2.1, 1.9], rel=0.06)
    assert np.abs(np.diff(x, axis=0)).max() < 50


def test_the_label_marks_where_the_coupling_is_raised(tmp_path):
    recording = scenario(
        tmp_path, 'at_s = [1, 5, 10, 12, 20, 30]\ncoupling = [0.1, 0, 0, 0.1, 0, 0.1]\nlabel = "x"'
    )
    assert [(note.onset, note.duration) for note in recording.annotations] == [(0, 5), (10, 10), (20, 20)]


@pytest.mark.parametrize(
    ("keys", "channels", "message"),
    [
        ("coupling = [0, 0.1]", '["a", "b"]', "a time for each value"),
        ("coupling = 2", '["a", "b"]', "at most 1"),
        ("frequency_hz = 60", '["a", "b"]', "needs an fs above"),
        ('channels = ["a", "z"]', '["a", "b"]', "no channel 'z'"),
        ("", '["a"]', "two channels"),
    ],
)
def test_bad_tables_are_named(tmp_path, keys, channels, message):
    with pytest.raises(InputError, match=message):
        scenario(tmp_path, keys, channels)
