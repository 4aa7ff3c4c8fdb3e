import tracemalloc
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.errors import InputError
from streamrec.sources.files import open_recording, timestamps
from streamrec.sources.files.tables import cells
from tests.sources.files.examples import indices_of, samples_of, told, whole_numbers

VALUES = whole_numbers(300) * 7 / 4
ROWS = [
    ["time", "Fp1 (µV)", "Tempé [µV]"],
    *([f"{n / 250:.3f}", *map(str, row)] for n, row in enumerate(VALUES)),
]


def table(rows=ROWS, separator=",", cell=str, end="\n"):
    return "".join(separator.join(map(cell, row)) + end for row in rows)


def with_commas(cell):
    return cell.replace(".", ",")


def grouped(cell):
    return f"{float(cell):,.3f}" if cell[-1].isdigit() else cell


def timed(stamp, name="time"):
    return table([[name, "Cz"], *([stamp(n / 250), str(value)] for n, value in enumerate(VALUES[:, 0]))], ";")


SPELLINGS = {
    "plain": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16": table(separator="\t").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-be"),
    "windows-1252": table().encode("cp1252"),
    "crlf": table(end="\r\n"),
    "cr": table(end="\r"),
    "doubled cr": table(end="\r\r\n"),
    "no last line end": table().rstrip(),
    "dos end": table() + "\x1a",
    "zeros after a crash": table() + "\0" * 900,
    "semicolons and decimal commas": table(separator=";", cell=with_commas),
    "tabs and decimal commas": table(separator="\t", cell=with_commas),
    "quoted decimal commas": table(cell=lambda cell: f'"{with_commas(cell)}"'),
    "quoted": table(cell=lambda cell: f'"{cell}"'),
    "thousands": table(cell=lambda cell: f'"{grouped(cell)}"'),
    "thousands with points": table(separator=";", cell=lambda c: grouped(c).translate({44: 46, 46: 44})),
    "minus signs": table().replace("-", "−"),
    "accountants' negatives": table(cell=lambda cell: f"({cell[1:]})" if cell[0] == "-" else cell),
    "trailing minus": table(cell=lambda cell: f"{cell[1:]}-" if cell[0] == "-" else cell),
    "full-width digits": table(ROWS[:1]) + table(ROWS[1:]).replace("0", "０"),
    "row of dashes": table([ROWS[0], ["s", "-", "-"], *ROWS[1:]]),
    "full-width brackets": table().replace("(", "（").replace(")", "）"),
    "pipes": table(separator=" | "),
    "aligned": table(separator="", cell=lambda cell: cell.rjust(14)),
    "trailing separators": table(end=",,\n"),
    "empty first column": table([["", *row] for row in ROWS]),
    "titles": "sep=,\nWard 3, bed 2\nExported,2024\n\n" + table(),
    "padded titles": "Ward 3;;\n;;\n" + table(separator=";"),
    "comments": "# by a script\n# " + table() + "# the end\n",
    "empty rows": table(ROWS[:1]) + "\n,,\n" + table(ROWS[1:99]) + " \n,,\n" + table(ROWS[99:]) + "\n\n",
    "row of units": table([["time", "Fp1", "Tempé"], ["s", "[uV]", "[uV]"], *ROWS[1:]]),
    "repeated header": table(ROWS[:150]) + "\ufeff" + table([ROWS[0], *ROWS[150:]]),
    "footer": table() + "Total,12.5,13.5\nEnd of export\n",
}


@pytest.mark.parametrize("batch", [200, 1 << 19])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_recording(opened, monkeypatch, spelling, batch):
    monkeypatch.setattr(cells, "_BATCH_CHARACTERS", batch)
    recording = opened("a.CSV", SPELLINGS[spelling])
    assert (recording.info.labels, recording.info.fs, recording.info.unit) == (("Fp1", "Tempé"), 250, "uV")
    np.testing.assert_array_equal(samples_of(recording), VALUES)
    assert recording.end == 300


@pytest.mark.parametrize(
    "content",
    [
        timed(lambda t: f"{1000 * t:.0f}", "Time (ms)"),
        timed(lambda t: f"{1e6 * t:.0f}", "time_us"),
        timed(lambda t: f"{1.7e12 + 1000 * t:.0f}", "when"),
        timed(lambda t: f"{t:.3f}", "Czas"),
        timed(lambda t: (datetime(2024, 1, 1, 23, 59, 59) + timedelta(seconds=t)).isoformat() + "+01:00"),
        timed(lambda t: f"{datetime(2024, 1, 1, 23, 59, 59) + timedelta(seconds=t):%H:%M:%S,%f}"),
        timed(lambda t: f"{datetime(2024, 1, 1, 23, 59, 59) + timedelta(seconds=t):%m/%d/%Y %I:%M:%S.%f %p}"),
        timed(lambda t: f"2 Jan 2024 03:04:{t:06.3f}"),
        "# Sampling rate (Hz): 250\nCz\n" + table(VALUES[:, :1]),
        "fs = 0,25 kHz\nCz\n" + table(VALUES[:, :1], cell=lambda value: with_commas(str(value))),
    ],
    ids=range(10),
)
def test_the_rate_comes_from_a_title_or_any_kind_of_time(opened, content):
    recording = opened("a.csv", content)
    assert (recording.info.fs, recording.info.labels, recording.end) == (250, ("Cz",), 300)
    np.testing.assert_array_equal(samples_of(recording), VALUES[:, :1])


@pytest.mark.parametrize(
    "content",
    [
        table(VALUES),
        timed(lambda t: f"{1000 * t:.0f}"),
        timed(lambda t: "1,7E+12"),
        table(r[1:] for r in ROWS),
    ],
    ids=range(4),
)
def test_a_rate_that_cannot_be_known_is_asked_for(opened, content):
    with pytest.raises(InputError, match=r"rate cannot be known.*--fs"):
        opened("a.csv", content)
    recording = opened("a.csv", content, fs=250)
    np.testing.assert_array_equal(samples_of(recording)[:, 0], VALUES[:, 0])
    assert recording.end == 300


def test_a_rate_that_the_timestamps_contradict_is_remarked_on(opened):
    assert "timestamps give 250 Hz" in told(opened("a.csv", table(), fs=500))


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False, ["C3", "C4"]])
def test_what_pandas_writes(opened, index, header):
    recording = opened("a.csv", pd.DataFrame(VALUES).to_csv(index=index, header=header), fs=100)
    np.testing.assert_array_equal(samples_of(recording), VALUES)


def test_row_numbers_do_not_hide_a_gap_but_a_device_counter_shows_a_clock_step(opened):
    frame = pd.DataFrame({"time": np.r_[0:100, 600:800] / 250, "Cz": VALUES[:, 0]})
    np.testing.assert_array_equal(indices_of(opened("a.csv", frame.to_csv())), np.r_[0:100, 600:800])
    assert opened("a.csv", frame.to_csv(index_label="counter")).end == 300


def test_missing_and_damaged_cells_keep_their_place_and_are_reported(opened):
    rows, expected = [list(row) for row in ROWS], VALUES.copy()
    rows[1][1], rows[11][1], rows[21][2], rows[31][1:] = "", "#N/A", "oops", ["", ""]
    rows[41] += rows[42]
    expected[[0, 10], 0] = expected[20, 1] = expected[[30, 40]] = np.nan
    recording = opened("a.csv", table(rows))
    np.testing.assert_array_equal(samples_of(recording), expected)
    assert "line 22 ('oops')" in told(recording)
    assert "too many cells are read as missing values: 1, first on line 42" in told(recording)
    np.testing.assert_array_equal(samples_of(opened("a.csv", table(rows), channels=["Fp1"])), expected[:, :1])


def test_a_damaged_first_row_or_timestamp_costs_no_sample(opened):
    headless = opened("a.csv", "1.5,2.5,x3.5,4.5,5.5\n" + table(whole_numbers(20, 5) / 4), fs=100)
    assert (headless.samples, headless.info.labels[0]) == (21, "ch1")
    np.testing.assert_array_equal(
        samples_of(opened("a.csv", table().replace("\n0.100,", "\n0.1#0,"))), VALUES
    )


def test_a_last_row_that_is_cut_short_is_left_out(opened):
    recording = opened("a.csv", table() + "1.200,12")
    assert (recording.samples, "truncated" in told(recording)) == (300, True)


def test_columns_of_text_and_other_signals_are_named(opened):
    rows = [[*ROWS[0], "who", "ECG"], *([*row, '"a, b"', "1"] for row in ROWS[1:])]
    recording = opened("a.csv", table(rows))
    assert [channel.label for channel in recording.skipped] == ["time", "who", "ECG"]
    np.testing.assert_array_equal(samples_of(recording), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(cell=with_commas), "both the separator and the decimal mark"),
        ("C3;C4\n" + "1,234;12\n987;1,500\n" * 9, "fraction or a number of thousands"),
        (table(whole_numbers(3, 3000)), "one row per sample"),
        ("time,ECG,AccX\n0,1,2\n0.004,2,3\n", "No usable EEG"),
        ("time,Cz\n", "no rows of numbers"),
        ("onset\tduration\teventType\n0\t10\tbckg\n", "No usable EEG"),
    ],
    ids=range(6),
)
def test_what_is_ambiguous_or_no_eeg_is_refused(opened, content, message):
    with pytest.raises(InputError, match=message):
        opened("a.csv", content, fs=250)


def test_a_long_table_is_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "_BATCH_CHARACTERS", 1 << 13)
    monkeypatch.setattr(timestamps, "_WINDOW_ROWS", 2000)
    (tmp_path / "a.csv").write_text("time,Cz\n" + "".join(f"{n / 250},{n % 97}.5\n" for n in range(120_000)))
    open_recording(tmp_path / "a.csv", channels=["Cz"])
    tracemalloc.start()
    count = sum(len(block.samples) for block in open_recording(tmp_path / "a.csv").blocks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < 8 * count) == (120_000, True)


CELLS = st.sampled_from(
    ["", "0", "1", "2", "1.5", "1,5", "time", "Cz", "NaN", "1e999", '"', "#", "12:00:01", "uV"]
)


@given(
    st.lists(st.lists(CELLS, max_size=4), max_size=8), st.sampled_from(",; \t"), st.sampled_from([None, 99])
)
def test_any_table_is_read_or_refused_but_never_crashes(tmp_path_factory, rows, separator, fs):
    (path := tmp_path_factory.mktemp("any") / "a.csv").write_text(table(rows, separator))
    with suppress(InputError):
        assert len(samples_of(open_recording(path, fs=fs))) > 0
