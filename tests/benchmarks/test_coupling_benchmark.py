import numpy as np

from benchmarks import coupling


def test_every_numpy_version_computes_what_streamrec_does():
    times, difference = coupling.compare(np.random.default_rng(0).normal(size=(1280, 4)), hop=64, rounds=1)
    assert len(times) == 4
    assert difference < 1e-12
