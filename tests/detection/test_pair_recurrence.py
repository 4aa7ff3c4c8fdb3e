from dataclasses import asdict
from itertools import permutations

import numpy as np
import pytest

from streamrec import InputError, cross_rqa, joint_rqa
from streamrec.detection.live_measures import build_measure
from streamrec.detection.settings import load_config

FS = 50
NOISE = np.random.default_rng(0).normal(size=(200, 4)) * [1, 2, 3, 1]
ALL = np.ones(4, bool)
RULES = [{"recurrence_rate": 0.2}, {"threshold_std": 1.0}, {"neighbours": 20, "extended": True}]


def measure_of(kind, channels=4, **table):
    return build_measure(
        load_config({"measures": {"m": {"kind": kind, **table}}}).measures["m"], FS, channels, 1
    )


@pytest.mark.parametrize("rule", [*RULES, {"threshold": 4.0, "norm": "manhattan"}])
@pytest.mark.parametrize("function", [cross_rqa, joint_rqa])
def test_a_channel_has_the_mean_over_its_usable_partners(function, rule):
    measure, end = measure_of(function.__name__, delay_s=0.04, strongest_by="lam", **rule), 99
    assert measure.update(NOISE[:end], ALL) == {}
    for size, count in ((1, 4), (20, 3), (0, 4), (7, 4)):
        outputs = measure.update(NOISE[end : end + size], np.arange(4) < count)
        end += size
        window = NOISE[end - 100 : end].T
        if function is cross_rqa:
            window = [(x - x.mean()) / x.std() for x in window]
        results = {
            (a, b): asdict(function(window[a], window[b], dim=3, delay=2, **rule))
            for a, b in permutations(range(count), 2)
        }
        assert tuple(outputs) == measure.settings.outputs()
        for name in outputs.keys() - {"strongest"}:
            partners = [(results[1, b][name] + results[b, 1][name]) / 2 for b in range(count) if b != 1]
            assert outputs[name][1] == pytest.approx(np.mean(partners))
            assert np.isnan(outputs[name][count:]).all()
            if name == "lam":
                assert outputs["strongest"][1] == pytest.approx(max(partners))
                assert measure.pairs()[0, 1] == pytest.approx(partners[0])


def test_cross_recurrence_can_keep_the_channels_units():
    outputs = measure_of("cross_rqa", 2, standardise=False, threshold=2).update(NOISE[:100, :2], ALL[:2])
    assert outputs["rr"][0] == cross_rqa(*NOISE[:100, :2].T, dim=3, delay=2, threshold=2).rr


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("kind", ["cross_rqa", "joint_rqa"])
def test_a_flat_channel_is_left_out(kind, rule):
    outputs = measure_of(kind, **rule).update(NOISE * [1, 1, 1, 0], ALL)
    without = measure_of(kind, 3, **rule).update(NOISE[:, :3], ALL[:3])
    np.testing.assert_equal(outputs, {name: np.r_[values, np.nan] for name, values in without.items()})


@pytest.mark.parametrize(("kind", "strongest"), [("cross_rqa", "det"), ("joint_rqa", "rr")])
def test_coupled_channels_stand_out(kind, strongest):
    x = NOISE.copy()
    x[:, 1] = 5 * x[:, 0] + 0.1 * x[:, 1]
    outputs = measure_of(kind, recurrence_rate=0.03 if strongest == "det" else 0.1).update(x, ALL)
    assert outputs["strongest"][:2].min() > 1.5 * outputs["strongest"][2:].max()


@pytest.mark.parametrize(
    ("channels", "table", "message"),
    [
        (1, {}, "two or more"),
        (256, {"window_s": 10}, "matrix entries a step"),
        (2, {"strongest_by": "dett"}, "Did you mean 'det'"),
        (2, {"neighbours": 500}, "Lower neighbours"),
        (2, {"neighbours": 5, "threshold_std": 1}, "not both"),
    ],
)
def test_settings_that_cannot_work_are_refused(channels, table, message):
    with pytest.raises(InputError, match=message):
        measure_of("joint_rqa", channels, **table)
