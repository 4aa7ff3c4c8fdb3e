"""The tables of OpenBCI, BrainFlow and Muse, with the faults that their devices add."""

import numpy as np
import pytest

from streamrec.errors import InputError
from tests.sources.files.examples import indices_of, samples_of, told, whole_numbers

START = 1_700_000_000
INDEX = np.r_[0:600, 612:1500]


def rows(*columns, separator=", "):
    return "".join(separator.join(f"{v:.6f}" for v in row) + "\n" for row in np.column_stack(columns))


def eeg(channels):
    return whole_numbers(len(INDEX), channels) / 4


@pytest.mark.parametrize("channels", [4, 8, 16])
@pytest.mark.parametrize("with_times", [False, True])
def test_early_openbci_files_name_no_columns(opened, channels, with_times):
    body = rows(INDEX % 256, eeg(channels), np.zeros((len(INDEX), 3))).splitlines()
    if with_times:
        body = [
            f"{row}, 12:00:{n / 200:06.3f}, {1000 * START + 5 * n}"
            for n, row in zip(INDEX, body, strict=True)
        ]
    titles = ["%OpenBCI Raw EEG Data", "%", "%Sample Rate = 200.0 Hz", "%First Column = SampleIndex"]
    recording = opened("a.txt", "\n".join(titles + body))
    assert (recording.info.fs, recording.info.unit) == (200, "uV")
    np.testing.assert_array_equal(samples_of(recording), eeg(channels))
    np.testing.assert_array_equal(indices_of(recording), INDEX)


def test_a_daisy_counts_in_twos_and_its_other_columns_are_left_out(opened):
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(16)), "Other", "Other", "Timestamp"]
    head = "%OpenBCI Raw EEG Data\n%Number of channels = 16\n%Sample Rate = 125 Hz\n" + ", ".join(names)
    recording = opened("a.txt", f"{head}\n{rows(2 * INDEX % 256, eeg(18), START + INDEX // 60 * 0.48)}")
    np.testing.assert_array_equal(samples_of(recording), eeg(18)[:, :16])
    np.testing.assert_array_equal(indices_of(recording), INDEX)


@pytest.mark.parametrize(
    ("width", "channels", "fs"), [(24, 8, 250), (32, 16, 125), (15, 4, 200), (8, 4, 256)]
)
@pytest.mark.parametrize("separator", ["\t", ","])
def test_brainflow_boards_are_told_by_their_columns(opened, width, channels, fs, separator):
    stamps = START + INDEX // 4 * 4 / fs
    recording = opened("a.csv", rows(INDEX % 256, eeg(width - 3), stamps, 0 * INDEX, separator=separator))
    assert (recording.info.fs, "BrainFlow" in told(recording)) == (fs, True)
    np.testing.assert_array_equal(samples_of(recording), eeg(width - 3)[:, :channels])
    np.testing.assert_array_equal(indices_of(recording), INDEX)


def test_an_unknown_brainflow_board_needs_its_channels_named(opened):
    content = rows(INDEX % 256, eeg(6), START + INDEX / 250, 0 * INDEX)
    with pytest.raises(InputError, match=r"board that is not known.*--channels"):
        opened("a.csv", content)
    np.testing.assert_array_equal(samples_of(opened("a.csv", content, channels=["ch2"])), eeg(6)[:, 1:2])


def test_muse_lsl_has_its_nominal_rate_and_its_lost_packets(opened):
    body = rows((START + INDEX / 255.1).round(3), eeg(5), separator=",")
    recording = opened("a.csv", "timestamps,TP9,AF7,AF8,TP10,Right AUX\n" + body)
    assert (recording.info.fs, recording.info.unit) == (256, "uV")
    np.testing.assert_array_equal(samples_of(recording), eeg(5)[:, :4])
    np.testing.assert_array_equal(indices_of(recording), INDEX)


def mind_monitor(period_s):
    lines = ["TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,Battery,Elements"]
    for n, values in enumerate(eeg(4)):
        stamp = f"2024-05-01 10:{int(n * period_s // 60):02}:{n * period_s % 60:06.3f}"
        lines += [f"{stamp},,,,,,,/muse/elements/blink"] * (n % 400 == 0)
        lines.append(f"{stamp},0.5,{','.join(map(str, values))},90")
    return "\n".join(lines)


def test_mind_monitor_is_eeg_only_where_it_kept_every_sample(opened):
    recording = opened("a.csv", mind_monitor(1 / 256))
    assert (recording.info.fs, recording.end) == (256, len(INDEX))
    np.testing.assert_array_equal(samples_of(recording), eeg(4))
    with pytest.raises(InputError, match=r"No usable EEG.*Constant"):
        opened("a.csv", mind_monitor(1))
