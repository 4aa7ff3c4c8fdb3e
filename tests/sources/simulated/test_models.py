import numpy as np
import pytest
from scipy import signal

from streamrec.sources.simulated.scenario import model_class
from streamrec.sources.simulated.signal_model import Stage

FS = 256
STAGE = Stage(FS, ("C3", "Cz", "C4"), 120, (0, 1))
REPEATED = {"pause_s": [1, 3], "length_s": [2, 5], "focus": "C3"}


def painted(model, *, rows=None, on=0.0, **keys):
    paint = model_class(model).model_validate({"model": model, **keys}).painter(STAGE)
    t = np.arange(120 * FS) / FS
    out = np.full((len(t), 3), on)
    for start in range(0, len(t), rows or len(t)):
        piece = slice(start, start + (rows or len(t)))
        paint(t[piece], out[piece])
    return out


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("background", {}),
        ("rhythm", {"band_hz": [8, 12], "amplitude": [5, 20], **REPEATED}),
        ("discharge", {"frequency_hz": [8, 3], "amplitude": 50, "waveform": "polyspike", **REPEATED}),
        ("jerks", {"frequency_hz": 2, "amplitude": 50, "movement": 20, "lag_s": 0.01, **REPEATED}),
        ("transient", {"shape": "k_complex", "amplitude": 100, "pause_s": 2}),
        ("amplifier", {"mains": 3, "offset": 10}),
    ],
)
def test_the_edges_of_the_pieces_do_not_show(model, keys):
    whole = painted(model, **keys)
    assert whole.std() > 1
    np.testing.assert_allclose(painted(model, rows=777, **keys), whole, atol=1e-6)


@pytest.mark.parametrize("exponent", [1, 2])
def test_background_has_its_size_slope_and_coherence(exponent):
    x = painted("background", amplitude=20, exponent=exponent, coherence=0.6, waxing=0)
    hertz, power = signal.welch(x[:, 1], FS, nperseg=512)
    band = (hertz >= 4) & (hertz <= 40)
    assert np.polyfit(np.log(hertz[band]), np.log(power[band]), 1)[0] == pytest.approx(-exponent, abs=0.15)
    assert x.std() == pytest.approx(20, rel=0.2)
    assert np.corrcoef(x.T)[0, 1:] == pytest.approx([0.6, 0.36], abs=0.08)


def test_a_discharge_slows_and_spreads_within_its_time():
    x = painted(
        "discharge", at_s=10, length_s=100, frequency_hz=[8, 3], amplitude=50, focus="C3", spread=[0.5, 4]
    )
    assert not x[: 10 * FS].any()
    assert not x[110 * FS :].any()
    early, late = x[12 * FS : 22 * FS], x[98 * FS : 108 * FS]
    peaks = [np.abs(np.fft.rfft(part[:, 0])).argmax() / 10 for part in (early, late)]
    assert peaks == pytest.approx([7.65, 3.35], abs=0.5)
    assert early[:, 2].std() < 0.1 * early[:, 0].std()
    assert late[:, 2].std() > 0.7 * late[:, 0].std()


def test_annotations_say_where_the_painter_painted():
    keys = {"gain": 0, "ramp_s": 0, "label": "dip", **REPEATED}
    notes = list(model_class("attenuation").model_validate({"model": "", **keys}).annotations(STAGE))
    t = np.arange(120 * FS) / FS
    inside = np.any([(t >= note.onset) & (t < note.onset + note.duration) for note in notes], axis=0)
    assert len(notes) > 15
    np.testing.assert_array_equal(painted("attenuation", on=1.0, **keys)[:, 0] < 0.5, inside)
