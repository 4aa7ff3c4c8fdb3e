import pytest

from streamrec.errors import InputError
from streamrec.offline.labels.chb_summary import read_summary

# The second end time is misnumbered, as one is in the corpus.
SUMMARY = """Data Sampling Rate: 256 Hz
Channel 1: FP1-F7

File Name: chb99_01.edf
File Start Time: 11:42:54
Number of Seizures in File: 0

File Name: chb99_02+.edf
Number of Seizures in File: 1
Seizure Start Time: 100 seconds
Seizure End Time: 120 seconds

File Name: chb99_03.edf
Number of Seizures in File: 2
Seizure 1 Start Time:  10 seconds
Seizure 1 End Time: 20 seconds
Seizure 2 Start Time: 3000 seconds
Seizure 1 End Time: 3040 seconds
"""


@pytest.mark.parametrize(("encoding", "newline"), [("ascii", "\n"), ("utf-16", "\r\n")])
def test_both_ways_of_listing_seizures(tmp_path, encoding, newline):
    (tmp_path / "s.txt").write_text(SUMMARY, encoding=encoding, newline=newline)
    assert read_summary(tmp_path / "s.txt") == {
        "chb99_01.edf": [],
        "chb99_02+.edf": [(100, 120)],
        "chb99_03.edf": [(10, 20), (3000, 3040)],
    }


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("File: 2", "File: 3", "lists 2 seizures"),
        ("Seizure End Time: 120 seconds\n", "", "later end time"),
        ("120 seconds", "90 seconds", "later end time"),
        ("120 seconds", "2 minutes", "line 11"),
        ("chb99_03", "chb99_01", "listed twice"),
    ],
)
def test_a_summary_that_contradicts_itself_is_refused(tmp_path, old, new, cause):
    (tmp_path / "s.txt").write_text(SUMMARY.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_summary(tmp_path / "s.txt")
