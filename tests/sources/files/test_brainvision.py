import numpy as np
import pytest

from streamrec.errors import InputError
from streamrec.sources.files import open_recording
from streamrec.sources.recording import Annotation
from tests.sources.files.examples import indices_of, samples_of, told, whole_numbers

VALUES = whole_numbers(1000, 3)
MICROVOLTS = VALUES[:, :2] * [0.5, 2000]
HEADER = """Brain Vision Data Exchange Header File Version 1.0
[Common Infos]
DataFile=a.eeg
MarkerFile=a.vmrk
DataFormat=BINARY
DataOrientation=MULTIPLEXED
NumberOfChannels=3
DataPoints=1000
SamplingInterval=4000
[Binary Infos]
BinaryFormat=INT_16
[Channel Infos]
Ch1=Fp1,,0.5,µV
Ch2=Cz,,2,mV
Ch3=skin,,1,µS
"""
MARKERS = """Brain Vision Data Exchange Marker File, Version 1.0
[Marker Infos]
Mk1=New Segment,,1,1,0,20240501100000000000
Mk2=Comment,seizure\\1 left,751,50,0
"""
PAUSE = "Mk3=New Segment,,501,1,0,20240501100100000000\n"


def save(
    folder, names=("a.vhdr", "a.eeg", "a.vmrk"), header=HEADER, markers=MARKERS, encoding="utf-8", cut=0
):
    contents = (header.encode(encoding), VALUES.astype("<i2").tobytes()[: 6000 - cut], markers.encode())
    for name, content in zip(names, contents, strict=False):
        (folder / name).write_bytes(content)
    return folder / names[0]


@pytest.mark.parametrize(
    "faults",
    [
        {},
        {"names": ("A.VHDR", "A.EEG", "A.VMRK")},
        {"names": ("renamed.vhdr", "renamed.eeg", "renamed.vmrk")},
        {"encoding": "cp1252"},
        {"encoding": "utf-16", "header": HEADER.replace("\n", "\r\n")},
        {"header": HEADER.replace("µV", "μV")},
        {"header": HEADER.replace("Cz", "Fp1")},
    ],
    ids=range(7),
)
def test_copied_and_edited_recordings_are_read(tmp_path, faults):
    recording = open_recording(save(tmp_path, **faults))
    np.testing.assert_allclose(samples_of(recording), MICROVOLTS, rtol=1e-6)
    assert (recording.info.fs, recording.info.unit) == (250, "uV")
    assert recording.annotations == (Annotation(3, 0.2, "Comment/seizure, left"),)
    assert recording.skipped[0].reason == "not EEG: measured in µS"


def test_the_other_files_lead_to_the_header_and_a_unit_stands_for_the_files_own(tmp_path):
    recording = open_recording(save(tmp_path).with_suffix(".eeg"), unit="mV")
    np.testing.assert_allclose(samples_of(recording), VALUES[:, :2] * [500, 2000], rtol=1e-6)


def test_a_pause_is_a_gap(tmp_path):
    recording = open_recording(save(tmp_path, markers=MARKERS + PAUSE))
    np.testing.assert_array_equal(indices_of(recording), np.r_[0:500, 15_000:15_500])
    assert [annotation.onset for annotation in recording.annotations] == [60, 61]


def test_truncation_is_reported(tmp_path):
    recording = open_recording(save(tmp_path, cut=2999))
    np.testing.assert_allclose(samples_of(recording), MICROVOLTS[:500], rtol=1e-6)
    assert "truncated" in told(recording)
    with pytest.raises(InputError, match="truncated"):
        open_recording(save(tmp_path, header=HEADER.replace("MULTIPLEXED", "VECTORIZED"), cut=3000))


def test_missing_files_are_named(tmp_path):
    with pytest.raises(InputError, match=r"a\.eeg, which is missing"):
        open_recording(save(tmp_path, names=["a.vhdr"]))
    assert "marker file is missing" in told(open_recording(save(tmp_path, names=["a.vhdr", "a.eeg"])))
