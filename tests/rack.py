"""Eight animals on one amplifier. Each has its own gain, and its seizure at its own time."""

import edfio
import numpy as np

from streamrec import Detector
from tests.monitor.doubles import FS, QUICK

LABELS = tuple(f"m{number}" for number in range(1, 9))
GAINS = (1e-3, 1e3, 1e-2, 1e2, 1e-1, 10, 1, 1)
# m1 and m2 seize together. m7 has no seizure, and m8 loses its electrode.
ONSETS = dict(zip(LABELS, (12, 12, 16, 20, 24, 28), strict=False))
SECONDS = 44


def samples():
    t = np.arange(SECONDS * FS) / FS
    signal = np.random.default_rng(0).normal(0, 10, (len(t), 8))
    for column, onset in enumerate(ONSETS.values()):
        signal[:, column] += 200 * np.sin(2 * np.pi * 5.3 * t) * ((t >= onset) & (t < onset + 6))
    signal[t > 20, 7] = 0
    return (signal * GAINS).astype(np.float32)


def write_rack(path):
    columns = zip(samples().T.astype(float), LABELS, strict=True)
    edfio.Edf([edfio.EdfSignal(x, FS, label=label, physical_dimension="uV") for x, label in columns]).write(
        path
    )
    return path


def decided(alerts):
    return [(a.kind, a.phase, a.t, a.onset, a.channels, a.evidence) for a in alerts if a.channels]


def alone(signal):
    """What each animal's alerts decide where its channel is the only one."""
    found = {}
    for column, label in enumerate(LABELS):
        detector = Detector(FS, [label], QUICK)
        found[label] = decided(detector.update(signal[:, column]) + detector.finish())
    assert [label for label in LABELS if any(each[0] == "ictal" for each in found[label])] == list(ONSETS)
    assert (found["m7"], found["m8"][0][0]) == ([], "signal_bad")
    return found


def by_subject(alerts):
    assert len({alert.id for alert in alerts}) == len(alerts)
    return {label: decided(alert for alert in alerts if alert.subject == label) for label in LABELS}
