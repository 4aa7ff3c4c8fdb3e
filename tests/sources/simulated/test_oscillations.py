import numpy as np
import pytest
from scipy.signal import periodogram

from streamrec import InputError
from streamrec.sources.simulated import open_scenario
from streamrec.sources.simulated.oscillations import transient_oscillations


def test_each_annotated_burst_is_one_tone_across_the_pieces():
    recording = open_scenario("sim://oscillations")
    x = np.concatenate([block.samples[:, 0] for block in recording.blocks()])
    assert [note.text for note in recording.annotations] == ["1 Hz", "2.25 Hz", "6.3 Hz"] * 2
    for note in recording.annotations:
        burst = x[round(note.onset * 50) :][: round(note.duration * 50)]
        hertz, power = periodogram(burst, 50, nfft=5000, scaling="spectrum")
        assert hertz[power.argmax()] == pytest.approx(float(note.text.split()[0]), abs=0.02)
        # The taper leaves a mean amplitude of 0.95.
        assert power.max() == pytest.approx(0.95**2 / 2, rel=0.05)


def test_the_seed_decides_the_phases():
    one, again, other = (transient_oscillations(noise=0, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(one, again)
    assert abs(one - other).max() > 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"fs": 10}, "needs an fs above"), ({"noise": -1}, "noise"), ({"seed": -1}, "seed")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        transient_oscillations(**arguments)


def test_bursts_meet_in_silence_unless_they_overlap():
    seam = slice(1745, 1756)
    assert abs(transient_oscillations(noise=0)[seam]).max() < 0.1
    assert abs(transient_oscillations(noise=0, overlap=0.15)[seam]).max() > 0.8
