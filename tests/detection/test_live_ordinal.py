import numpy as np
import pytest

from streamrec import Detector, InputError
from streamrec.detection.live_measures import measure_class
from streamrec.measures.ordinal.phase import phase_coupling
from streamrec.sources.simulated.scenario import open_scenario
from tests.measures import naive_ordinal as naive

FS = 100
NOISE = np.random.default_rng(0).normal(size=(460, 4))
# Channel 2 follows channel 0 by three samples, and channel 3 is its copy.
X = NOISE.copy()
X[3:, 2] = X[:-3, 0] + 0.3 * X[3:, 2]
X[:, 3] = X[:, 0]


def run(kind, x, usable=None, **keys):
    """The feature, and its outputs after the first step and after the last."""
    cls = measure_class(kind)
    feature = cls(cls.settings_type(kind=kind, **keys), FS, x.shape[1], 0.5)
    usable = np.ones(x.shape[1], bool) if usable is None else np.array(usable, bool)
    outputs = [feature.update(step, usable) for step in np.array_split(x, 9)]
    assert outputs[0] == {}
    assert tuple(outputs[-1]) == feature.settings.outputs()
    return feature, outputs[-1]


def test_permutation_entropy_is_that_of_the_trailing_window():
    _, found = run("permutation_entropy", X, dim=4, delay_s=0.02)
    np.testing.assert_allclose(found[""], [naive.entropy(naive.patterns(x, 4, 2)[-200:], 4) for x in X.T])


def test_self_coupling_rises_with_rhythm_and_gives_its_period():
    x = np.c_[NOISE[:, 0], np.sin(2 * np.pi * np.arange(460) / 21) + 0.1 * NOISE[:, 1]]
    _, found = run("self_coupling", x)
    patterns, lags = naive.patterns(x[:, 1], 3, 7), range(-32, -11)
    counts = naive.matches(patterns, patterns, range(len(patterns) - 200, len(patterns)), lags)
    assert found[""][1] == pytest.approx(naive.rho_and_peak(counts, lags)[0])
    assert found[""][1] > 20 * found[""][0]
    assert found["lag_s"][1] == 0.21


def test_coupling_names_the_strongest_usable_partner_and_its_lag():
    feature, found = run("coupling", X, [1, 1, 1, 0], delay_s=0.01, max_lag_s=0.05)
    rho = {pair: naive.coupling(*X[-212:, pair].T, 3, 1, 5)[0] for pair in [(0, 1), (0, 2), (1, 2)]}
    expected = np.full((4, 4), np.nan)
    for (i, j), value in rho.items():
        expected[i, j] = expected[j, i] = value
    np.testing.assert_allclose(feature.pairs(), expected)
    np.testing.assert_allclose(found[""], [*np.nanmean(expected[:3], axis=1), np.nan])
    np.testing.assert_allclose(found["strongest"], [*np.nanmax(expected[:3], axis=1), np.nan])
    np.testing.assert_allclose(found["lag_s"][[0, 2, 3]], [0.03, -0.03, np.nan])


@pytest.mark.parametrize("method", ["hilbert", "curvature"])
def test_phase_coupling_sees_the_trailing_window_alone(method):
    feature, found = run("phase_coupling", X, method=method)
    assert feature.pairs()[2, 1] == pytest.approx(phase_coupling(*X[-200:, 1:3].T, method=method))
    assert found["strongest"][0] == 1


@pytest.mark.parametrize("kind", ["coupling", "phase_coupling"])
def test_a_channel_without_a_usable_partner_has_no_value(kind):
    assert np.isnan(list(run(kind, X, [0, 1, 0, 0])[1].values())).all()


@pytest.mark.parametrize(
    ("channels", "table", "message"),
    [
        (1, {"kind": "coupling"}, "two or more"),
        (1, {"kind": "phase_coupling"}, "two or more"),
        (64, {"kind": "coupling", "max_lag_s": 60}, "lower max_lag_s"),
        (1, {"kind": "self_coupling", "lags_s": [0.1, 0.101]}, "only one lag"),
        (1, {"kind": "self_coupling", "lags_s": [0.3, 0.1]}, "shortest, longest"),
        (1, {"kind": "permutation_entropy", "dim": 8}, "dim"),
        (2, {"kind": "phase_coupling", "window_s": 0.05}, "Raise window_s"),
        (2, {"kind": "phase_coupling", "method": "curvature", "smooth_s": 3}, "Lower smooth_s"),
    ],
)
def test_settings_that_cannot_work_are_named(channels, table, message):
    with pytest.raises(InputError, match=message):
        Detector(FS, channels, {"measures": {"m": table}})


@pytest.mark.parametrize("scenario", ["rossler", "rossler-funnel"])
def test_the_preset_alerts_while_the_systems_are_locked(scenario):
    recording = open_scenario(f"sim://{scenario}")
    detector = Detector(recording.info.fs, recording.info.labels, "order-recurrence")
    start, end = (alert for block in recording.blocks() for alert in detector.update(block.samples))
    assert (start.kind, end.kind) == ("ictal", "ictal")
    assert 60 < start.t < 72
    assert 88 < end.t < 105
