import json
import subprocess
import sys
from base64 import b64decode

import numpy as np
import pytest

from streamrec import bundled
from streamrec.detection.detector import Detector
from streamrec.detection.settings import load_config
from streamrec.errors import InputError
from streamrec.figures.pictures import Pictures
from streamrec.figures.traces import Display, derivations, fitting_gain, montages, traces
from streamrec.review.excerpt import Excerpt, History
from streamrec.stream import Block
from streamrec.web import views
from tests.web.rig import CONFIG, FS, noise, stream_info

TEN_TWENTY = tuple("Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2".split())  # noqa: SIM905
UNFILTERED = Display("recorded", 0, 0, False)


def excerpt_of(samples, fs=FS, labels=None, config=CONFIG):
    samples = np.asarray(samples, np.float32).reshape(len(samples), -1)
    labels = labels or [f"ch{number}" for number in range(samples.shape[1])]
    return Excerpt(stream_info(labels=labels, fs=fs), config, (Block(0, samples),))


def wave(hz, seconds=10, fs=FS):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * fs)) / fs)


def watched(blocks, config=CONFIG):
    info = stream_info()
    history, detector, readings = History(info, config), Detector(FS, info.labels, config), []
    for block in blocks:
        detector.update(block.samples, index=block.index)
        history.update(block, detector.readings)
        readings += detector.readings
    return history.excerpt(), readings


@pytest.mark.parametrize("position", range(100_000, 100_400, 67))
def test_a_spike_of_one_sample_survives_downsampling(position):
    samples = np.zeros(240_000)
    samples[position], samples[position + 50_000] = 500, -300
    page = traces(excerpt_of(samples, 24_000), 0, 10, 600, UNFILTERED)
    assert page.points.shape[1] <= 1202
    assert (page.points.max(), page.points.min()) == pytest.approx((500, -300), abs=0.01)
    assert page.start_s + page.points.argmax() * page.step_s == pytest.approx(position / 24_000, abs=10 / 600)


def test_the_display_filter_takes_out_offset_and_mains_and_keeps_the_rhythm():
    samples = 60_000 + 20 * wave(10, fs=256) + 200 * wave(50, fs=256)
    page = traces(excerpt_of(samples, 256), 5, 10, 2000, Display())
    assert np.abs(page.points).max() == pytest.approx(20, rel=0.05)


def test_a_gap_and_a_lost_sample_stay_gaps_and_spoil_nothing_after_them():
    blocks = (*noise(0, 4), *noise(6, 10))
    blocks[-1].samples[0, 1] = np.inf
    page = traces(Excerpt(stream_info(), CONFIG, blocks), 0, 10, 2000, Display())
    expected = np.zeros((3, 1280), bool)
    expected[:, 512:768] = expected[1, 1152] = True
    assert np.array_equal(np.isnan(page.points), expected)


def test_ten_twenty_electrodes_open_as_the_longitudinal_bipolar_montage():
    samples = np.zeros((1280, 19))
    samples[600, TEN_TWENTY.index("T3")] = -100
    page = traces(excerpt_of(samples, labels=TEN_TWENTY), 0, 10, 2000, Display(None, 0, 0, False))
    assert len(page.rows) == 18
    peaks = {row.label: round(points[600]) for row, points in zip(page.rows, page.points, strict=True)}
    assert {label: peak for label, peak in peaks.items() if peak} == {"F7–T3": 100, "T3–T5": -100}


def test_no_channel_is_hidden_by_a_montage():
    assert derivations((*TEN_TWENTY, "A1"), "bipolar")[-1].label == "A1"
    assert montages(("Fp1-F7", "F7-T7", "T7-P7")) == ["recorded", "average"]
    assert montages(("F8",)) == ["recorded"]


def test_the_gain_goes_by_the_background_in_any_unit():
    quiet = np.random.default_rng(0).normal(size=round(60 * FS))
    seizing = quiet * np.repeat([1, 1, 2], len(quiet) // 3)
    gain = fitting_gain(excerpt_of(quiet), Display())
    assert fitting_gain(excerpt_of(seizing), Display()) == gain
    assert (
        2 * gain
        < fitting_gain(excerpt_of(quiet * np.repeat([1, 1, 10], len(quiet) // 3)), Display())
        < 8 * gain
    )
    assert fitting_gain(excerpt_of(quiet * 1e-6), Display()) == pytest.approx(gain * 1e-6)
    assert fitting_gain(excerpt_of(np.full(1000, 5)), Display()) == 0


def test_the_history_is_bounded_in_time_blocks_and_bytes():
    history = History(stream_info(labels=["a"], fs=50), CONFIG)
    for index in range(10_000):
        history.update(Block(index, np.full((1, 1), index, np.float32)))
    excerpt = history.excerpt()
    assert (excerpt.start_s, excerpt.end_s) == pytest.approx((50, 200), abs=1)
    assert len(excerpt.blocks) < 310
    assert excerpt.samples(9990, 10_000).ravel().tolist() == list(range(9990, 10_000))
    assert History(stream_info(labels="abcdefgh", fs=24_414), CONFIG).seconds * 8 * 24_414 * 4 <= 2**25


def test_the_measures_are_the_detectors_own_with_a_break_at_a_gap():
    rule = {"kind": "ictal", "smooth_s": 5, "all": [{"measure": "power", "scale": "ratio", "above": 20}]}
    config = load_config({**CONFIG.to_table(), "rules": {"loud": rule}})
    excerpt, readings = watched([*noise(0, 10), *noise(20, 70, burst=(60, 70))], config)
    view = views.measures_view(excerpt, views.ViewQuery(channel="T3"))
    (measure,) = view["measures"]
    value, median, baseline, threshold = np.frombuffer(b64decode(measure["numbers"]), "<f4").reshape(4, -1)
    last = readings[-1]
    expected = [last.values["power"][1], last.baselines["power"][1], last.thresholds["power"][1]]
    assert [value[-1], baseline[-1], threshold[-1]] == pytest.approx(expected)
    assert median[-1] == pytest.approx(np.median([reading.values["power"][1] for reading in readings[-5:]]))
    assert np.isnan(value[view["times"].index(11)])


def test_the_pictures_show_a_rhythm_and_who_shares_it():
    rng = np.random.default_rng(0)
    samples = rng.normal(0, 0.05, (1280, 4))
    samples[:, 0] += wave(4)
    samples[:, 1] += np.roll(wave(4), 5)
    samples[:, 3] = 0
    pictures = Pictures(excerpt_of(samples), 10)

    own = pictures.order_plot(0)
    lags = np.linspace(*own.lags_s, len(own.rr))
    assert own.rr[np.abs(lags - 0.25).argmin()] > 0.9 > 0.1 > own.rr[np.abs(lags - 0.125).argmin()]
    pair = pictures.order_plot(0, 1)
    assert np.linspace(*pair.lags_s, len(pair.rr))[pair.rr.argmax()] == pytest.approx(5 / FS)
    matrix, seconds = pictures.recurrence_plot(0)
    period = round(0.25 * len(matrix) / seconds)
    assert np.diagonal(matrix, period).mean() > 0.5 > np.diagonal(matrix, period // 2).mean()
    coupling = pictures.coupling()
    assert coupling[0, 1] > 3 * coupling[0, 2]
    assert np.isnan(coupling[3]).all()
    with pytest.raises(InputError, match="unbroken signal"):
        pictures.recurrence_plot(3)


def test_no_picture_spans_a_gap():
    excerpt, _ = watched([*noise(0, 10), *noise(11, 13)])
    view = views.pictures_view(excerpt, views.ViewQuery())
    assert all("reason" in view[name] for name in ("order", "recurrence", "coupling"))
    assert "pixels" in views.pictures_view(excerpt, views.ViewQuery(end=10))["order"]


@pytest.mark.parametrize("preset", bundled.presets())
def test_every_preset_has_its_pictures(preset):
    config = load_config(preset)
    fs = max(256, config.conditioning.min_fs_hz)
    seconds = max(table.window_s for table in config.measures.values()) + 4
    samples = np.random.default_rng(0).normal(size=(round(seconds * fs), 3))
    view = json.loads(
        json.dumps(views.pictures_view(excerpt_of(samples, fs, config=config), views.ViewQuery()))
    )
    assert max(view["order"]["shape"] + view["recurrence"]["shape"]) <= 512
    assert "values" in view["coupling"]
    structured = any(table.kind == "structure" for table in config.measures.values())
    assert bool(view["structure"] and view["structure"]["symbols"]) == structured


def test_nothing_is_drawn_until_someone_asks(rig, monkeypatch):
    made = []
    monkeypatch.setattr(views, "Pictures", lambda *args: made.append(args) or Pictures(*args))
    rig.play(noise(0, 10))
    rig.json("/view/traces", stream="bed")
    assert not made
    assert rig.json("/view/pictures", stream="bed", channel="O1")["channel"] == "O1"
    assert len(made) == 1


def test_a_bad_request_for_a_view_is_explained(rig):
    rig.play(noise(0, 1))
    for query in (
        {"seconds": "1e9"},
        {"end": "nan"},
        {"columns": 0},
        {"montage": "x"},
        {"highpass_hz": 1e-9},
    ):
        assert rig.ask("/view/traces", stream="bed", **query).status == 400, query
    for name in ("traces", "measures", "pictures"):
        assert rig.ask(f"/view/{name}", stream="none").status == 404
        assert rig.ask(f"/view/{name}", episode="none").status == 404
        for end in (-1e300, 0, 1e300):
            assert rig.ask(f"/view/{name}", stream="bed", end=end, fit=True, seconds=0.05).status == 200


def test_the_dashboard_leaves_slow_imports_until_someone_looks():
    script = "import sys, streamrec.web.dashboard; print(*{'scipy.signal', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
