import tracemalloc
from itertools import islice

import numpy as np
import pytest

from streamrec import bundled
from streamrec.errors import InputError
from streamrec.sources.simulated import open_scenario

TOP = 'fs = 200\nduration_s = 60\nchannels = ["C3", "C4"]\n[[signals]]\n'


def samples(uri):
    return np.concatenate([block.samples for block in open_scenario(uri).blocks()])


@pytest.mark.parametrize("name", bundled.scenarios())
def test_every_bundled_scenario_starts_and_starts_alike_again(name):
    recording = open_scenario(f"sim://{name}")
    first, again = next(recording.blocks()), next(recording.blocks())
    assert (first.index, first.samples.dtype) == (0, np.float32)
    assert first.samples.shape[1] == len(recording.info.labels)
    assert np.isfinite(first.samples).all()
    assert first.samples.std() > 0
    np.testing.assert_array_equal(first.samples, again.samples)


def test_the_seed_changes_the_samples_and_the_duration_does_not():
    short = samples("sim://demo?duration_s=20")
    assert len(short) == 20 * 256
    np.testing.assert_array_equal(short, samples("sim://demo?duration_s=40")[: len(short)])
    assert abs(np.corrcoef(short[:, 9], samples("sim://demo?duration_s=20&seed=1")[:, 9])[0, 1]) < 0.3


def test_days_are_made_in_bounded_memory():
    tracemalloc.start()
    blocks = open_scenario("sim://wearable?duration_s=864000").blocks()
    made = sum(block.samples.nbytes for block in islice(blocks, 100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < made


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 2\n", "Upgrade streamrec"),
        (TOP + 'model = "backgrund"', "Did you mean 'background'"),
        (TOP + 'model = "background"\namplitud = 3', "Did you mean 'amplitude'"),
        (TOP + 'model = "background"\namplitude = nan', "finite"),
        (TOP.replace("C4", "C3") + 'model = "background"', "label of its own"),
        (TOP + 'model = "attenuation"\ngain = 0\nfocus = "Cz1"', r"signals\[1\]: focus.*Did you mean 'Cz'"),
        (TOP + 'model = "attenuation"\ngain = 0\nat_s = 5', "length_s goes with"),
        (TOP + 'model = "attenuation"\ngain = 0\nstart_s = 5\nstop_s = 4', "must be after"),
        (TOP + 'model = "discharge"\namplitude = 1\nfrequency_hz = 150', "needs an fs above"),
        (TOP + 'model = "rhythm"\namplitude = 1\nband_hz = [9, 3]', "low, high"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        open_scenario(f"sim://{tmp_path / 'own.toml'}")


@pytest.mark.parametrize(
    ("uri", "cause"),
    [("sim://dmeo", "Did you mean 'demo'"), ("sim://demo?sed=1", "'seed'"), ("sim://demo?seed=x", "integer")],
)
def test_a_wrong_address_is_refused_with_the_cause(uri, cause):
    with pytest.raises(InputError, match=cause):
        open_scenario(uri)
