"""The early tier: it comes first, and changes nothing else."""

import numpy as np

from streamrec import Detector

FS = 80
LOUD = {"measure": "length", "scale": "ratio", "above": 3}
ICTAL = {"kind": "ictal", "all": [LOUD], "persist_s": 6}
EARLY = {"kind": "early", "all": [LOUD], "release_s": 1, "refractory_s": 0}


def run(rules):
    samples = np.random.default_rng(0).normal(size=130 * FS).cumsum()
    for start, stop in ((40, 43), (60, 63), (90, 105)):
        samples[start * FS : stop * FS] += 30 * np.sin(np.arange((stop - start) * FS) * 2 * np.pi * 7 / FS)
    detector = Detector(FS, config={"measures": {"length": {"kind": "line_length"}}, "rules": rules})
    alerts, course = [], []
    for second in samples.reshape(-1, FS):
        alerts += detector.update(second)
        course.append((detector.state, detector.watching, detector.save_baseline()))
    return alerts, course


def test_early_episodes_change_no_other_alert_no_state_and_no_baseline():
    plain, plain_course = run({"sure": ICTAL})
    both, course = run({"sure": ICTAL, "quick": EARLY})
    early = [alert for alert in both if alert.kind == "early"]
    assert [alert.phase for alert in early] == ["start", "end"] * 3
    assert [alert.kind for alert in plain] == ["ictal", "ictal"]
    assert early[4].t <= plain[0].t - 5
    assert "unconfirmed" in early[0].message
    assert not early[0].experimental
    assert [alert for alert in both if alert.kind != "early"] == plain
    assert course == plain_course
    assert course[-1][2] is not None
