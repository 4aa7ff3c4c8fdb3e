import gzip
import struct

import numpy as np
import pytest

from streamrec.errors import InputError
from tests.sources.files.examples import indices_of, samples_of, told, whole_numbers

INDEX = np.r_[0:1000, 2000:3000]
VALUES = whole_numbers(2000, 3)
CHANNELS = [("Cz", "EEG", "millivolts"), ("Pz", "EEG", "microvolts"), ("side", "EOG", "microvolts")]


def chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def stream(number, name, kind, fs, stamps, values, channels=()):
    key, text = struct.pack("<I", number), isinstance(values[0], str)
    listed = "".join(
        f"<channel><label>{a}</label><type>{b}</type><unit>{c}</unit></channel>" for a, b, c in channels
    )
    header = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{fs}</nominal_srate>"
        f"<channel_count>{1 if text else values.shape[1]}</channel_count>"
        f"<channel_format>{'string' if text else 'float32'}</channel_format>"
        f"<desc><channels>{listed}</channels></desc></info>"
    )
    samples = [
        struct.pack("<Bd", 8, stamp)
        + (bytes([1, len(v)]) + v.encode() if text else v.astype("<f4").tobytes())
        for stamp, v in zip(stamps, values, strict=True)
    ]
    batches = [samples[at : at + 100] for at in range(0, len(samples), 100)]
    body = b"".join(chunk(3, key + bytes([1, len(batch)]) + b"".join(batch)) for batch in batches)
    return chunk(2, key + header.encode()) + body + chunk(6, key + b"<info/>")


def xdf(*streams):
    return b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + b"".join(streams)


def eeg(number=1, name="amp", fs=250):
    return stream(number, name, "EEG", fs, 50 + INDEX / 250, VALUES * number, CHANNELS)


MOTION = stream(7, "imu", "Accelerometer", 500, np.arange(3000) / 500, whole_numbers(3000, 3))
MARKERS = stream(8, "keys", "Markers", 0, [51.0, 59.0], ["rest", "seizure"])


@pytest.mark.parametrize(("name", "pack", "fs"), [("a.XDF", bytes, 250), ("a.xdfz", gzip.compress, 0)])
def test_the_eeg_stream_is_found_with_its_gaps_and_markers(opened, name, pack, fs):
    recording = opened(name, pack(xdf(MOTION, MARKERS, eeg(fs=fs))))
    assert (recording.info.fs, recording.info.labels) == (250, ("Cz", "Pz"))
    np.testing.assert_array_equal(samples_of(recording), VALUES[:, :2] * [1000, 1])
    np.testing.assert_array_equal(indices_of(recording), INDEX)
    assert [(round(a.onset, 6), a.text) for a in recording.annotations] == [(1, "rest"), (9, "seizure")]
    assert [channel.label for channel in recording.skipped] == ["side", "imu", "keys"]


def test_several_eeg_streams_need_a_choice(opened):
    content = xdf(eeg(1), eeg(2))
    with pytest.raises(InputError, match=r"amp \(.*amp#2 \(.*--channels"):
        opened("a.xdf", content)
    assert opened("a.xdf", content, channels=["amp"]).info.labels == ("Cz", "Pz")
    np.testing.assert_array_equal(
        samples_of(opened("a.xdf", content, channels=["amp#2/pz"])), 2 * VALUES[:, 1:2]
    )


def test_a_file_without_eeg_lists_what_it_holds(opened):
    with pytest.raises(InputError, match=r"No usable EEG.*imu.*keys"):
        opened("a.xdf", xdf(MOTION, MARKERS))


def test_a_truncated_file_gives_what_it_holds(opened):
    recording = opened("a.xdf", xdf(eeg())[:-500])
    assert (recording.samples, "truncated" in told(recording)) == (1900, True)
