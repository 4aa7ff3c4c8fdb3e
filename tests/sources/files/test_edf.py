import tracemalloc
from contextlib import suppress
from datetime import UTC, datetime

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.errors import InputError
from streamrec.sources.files import file_recording as recording_module
from streamrec.sources.files import open_recording
from streamrec.sources.recording import Annotation
from tests.sources.files.examples import edf_bytes, indices_of, samples_of, told, whole_numbers

VALUES = whole_numbers(400)
SIGNALS = [("Fp1", "uV", VALUES[:, 0]), ("Cz", "uV", VALUES[:, 1])]


def onsets(*seconds):
    return [f"+{second}\x14\x14\0" for second in seconds]


def test_it_agrees_with_edfio(tmp_path):
    signal = edfio.EdfSignal(VALUES[:, 0] / 7, 100, label="Cz", physical_dimension="mV")
    edfio.Edf([signal], annotations=[edfio.EdfAnnotation(1.5, 2, "Anfall ü")]).write(tmp_path / "a.b.edf")
    recording = open_recording(tmp_path / "a.b.edf")
    np.testing.assert_allclose(samples_of(recording)[:, 0], 1000 * signal.data, rtol=1e-6)
    assert (recording.info.name, recording.info.start_time, recording.notes) == ("a.b", None, ())
    assert recording.annotations == (Annotation(1.5, 2, "Anfall ü"),)


@pytest.mark.parametrize(
    ("name", "width"), [("a.EDF", 2), ("a.BDF", 3), ("a.edf", 3), ("a.rec", 2), ("a", 2)]
)
def test_the_content_decides_the_format(opened, name, width):
    recording = opened(name, edf_bytes(SIGNALS, records=4, width=width))
    np.testing.assert_array_equal(samples_of(recording), VALUES)
    assert recording.info.start_time == datetime(2021, 3, 2, 10, 20, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("nV", 1e-3),
        ("UV", 1),
        ("µV", 1),
        ("μV", 1),
        (b"\xb5V", 1),
        (b"\x83\xcaV", 1),
        ("mv", 1e3),
        ("Volts", 1e6),
    ],
)
def test_voltages_become_microvolts(opened, unit, factor):
    recording = opened("a.edf", edf_bytes([("Cz", unit, VALUES[:, 0]), SIGNALS[1]], records=4))
    np.testing.assert_allclose(samples_of(recording), VALUES * [factor, 1], rtol=1e-6)
    assert recording.info.unit == "uV"


def test_an_unknown_unit_is_said_and_can_be_given(opened):
    content = edf_bytes([("Cz", "", VALUES[:, 0]), ("probe", "degC", VALUES[:, 1])], records=4)
    recording = opened("a.edf", content)
    assert (recording.info.unit, recording.skipped[0].reason) == (None, "not EEG: measured in degC")
    assert "--unit" in told(recording)
    np.testing.assert_allclose(samples_of(opened("a.edf", content, unit="mV")), 1000 * VALUES[:, :1])


def test_a_given_rate_moves_the_annotations_with_the_samples(opened):
    lists = onsets(0, 1, 2, 3)
    lists[1] += "+2\x151\x14seizure\x14\0"
    recording = opened("a.edf", edf_bytes(SIGNALS, records=4, lists=lists), fs=200)
    assert (recording.duration_s, recording.annotations) == (2, (Annotation(1, 0.5, "seizure"),))
    assert "The file says 100 Hz" in told(recording)


@pytest.mark.parametrize("kind", ["EDF+D", "EDF+C"])
def test_gaps_keep_stream_time_true(opened, kind):
    lists = onsets(0.25, 1.25, 60.75, 61.7504)
    lists[2] += "+61.25\x14one\x14two\x14\0"
    recording = opened("a.edf", edf_bytes(SIGNALS, records=4, kind=kind, lists=lists))
    np.testing.assert_array_equal(indices_of(recording), np.r_[0:200, 6050:6250])
    np.testing.assert_array_equal(samples_of(recording), VALUES)
    assert recording.annotations == (Annotation(61, 0, "one"), Annotation(61, 0, "two"))
    assert recording.info.start_time.microsecond == 250_000


def test_records_that_go_back_in_time_follow_on(opened):
    recording = opened("a.edf", edf_bytes(SIGNALS, records=4, kind="EDF+D", lists=onsets(0, 1, 0, 5)))
    np.testing.assert_array_equal(indices_of(recording), np.r_[0:300, 700:800])
    assert "a wrong one" in told(recording)


@pytest.mark.parametrize("times", [(0, 1.03, 1.98, 3), (0, 1000, 2000, 3000), (0, 0, 0, 0)])
def test_a_continuous_file_with_careless_record_times_has_no_gaps(opened, times):
    assert opened("a.edf", edf_bytes(SIGNALS, records=4, kind="EDF+C", lists=onsets(*times))).end == 400


@pytest.mark.parametrize(
    ("stated", "cut", "samples", "note"),
    [
        (4, 1, 300, "truncated"),
        (4, 800, 200, "truncated"),
        (-1, 0, 400, "no length"),
        (2, 0, 400, "All is read"),
    ],
)
def test_the_length_is_that_of_the_file(opened, stated, cut, samples, note):
    content = edf_bytes(SIGNALS, records=4, stated=stated)
    recording = opened("a.edf", content[: len(content) - cut])
    np.testing.assert_array_equal(samples_of(recording), VALUES[:samples])
    assert note in told(recording)


@pytest.mark.parametrize(
    ("length", "message"),
    [(0, "empty"), (100, "not an EDF"), (500, "inside its header"), (900, "no samples")],
)
def test_a_file_cut_before_its_first_record_says_so(opened, length, message):
    with pytest.raises(InputError, match=rf"a\.edf.*{message}"):
        opened("a.edf", edf_bytes(SIGNALS, records=4)[:length])


def test_sloppy_headers_are_read(opened):
    content = edf_bytes(SIGNALS, records=4, record_s="0,5", top=b"32767\0\0\0")
    assert opened("a.edf", content).info.fs == 200
    uncalibrated = opened("a.edf", edf_bytes(SIGNALS, records=4, top="-32768"))
    np.testing.assert_array_equal(samples_of(uncalibrated), VALUES)
    assert (uncalibrated.info.unit, "no usable range" in told(uncalibrated)) == (None, True)
    with pytest.raises(InputError, match="--fs"):
        opened("a.edf", edf_bytes(SIGNALS, records=4, record_s="0"))
    assert opened("a.edf", edf_bytes(SIGNALS, records=4, record_s="0"), fs=250).info.fs == 250


@pytest.mark.parametrize("records", [1, 20])
def test_other_rates_are_resampled_in_step_and_without_seams(opened, monkeypatch, records):
    def wave(fs):
        return (20_000 + 5000 * np.sin(2 * np.pi * 7 * np.arange(round(20 * fs)) / fs)).round()

    monkeypatch.setattr(recording_module, "_VALUES_PER_PIECE", 1500)
    monkeypatch.setattr("streamrec.sources.files.edf._LARGE_RECORD_BYTES", 5000)
    rates = {"C3": 200, "C4": 200, "O1": 128, "O2": 500, "slow": 1}
    content = edf_bytes(
        [(k, "uV", wave(fs)) for k, fs in rates.items()], records=records, record_s=20 // records
    )
    recording = opened("a.edf", content)
    np.testing.assert_allclose(samples_of(recording)[20:-20], np.tile(wave(200)[20:-20, None], 4), atol=15)
    assert "O1 (128 Hz), O2 (500 Hz)" in told(recording)
    assert recording.skipped[0].reason == "too slow for EEG: 1 Hz"
    np.testing.assert_array_equal(samples_of(opened("a.edf", content, channels=["O1"]))[:, 0], wave(128))


@pytest.mark.parametrize(("width", "records"), [(2, 1000), (3, 1000), (2, 1)])
def test_a_long_file_is_read_in_pieces(opened, monkeypatch, width, records):
    monkeypatch.setattr(recording_module, "_VALUES_PER_PIECE", 1 << 13)
    signals = [("Cz", "uV", np.zeros(1_000_000))]
    recording = opened("a.edf", edf_bytes(signals, records=records, record_s=1000 // records, width=width))
    tracemalloc.start()
    count = sum(len(block.samples) for block in recording.blocks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < 1_000_000) == (1_000_000, True)


@given(st.lists(st.tuples(st.integers(0, 1600), st.sampled_from(b"0 9-.e+\0\x14\xff")), max_size=30))
def test_damage_is_read_or_refused_but_never_crashes(tmp_path_factory, damage):
    content = bytearray(edf_bytes(SIGNALS, records=4, kind="EDF+D", lists=onsets(0, 1, 5, 6)))
    for position, byte in damage:
        content[position] = byte
    (path := tmp_path_factory.mktemp("damaged") / "a.edf").write_bytes(content)
    with suppress(InputError):
        assert len(samples_of(open_recording(path))) > 0
