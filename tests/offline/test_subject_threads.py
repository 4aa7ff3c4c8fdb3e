"""The subjects of one file, taken on several threads."""

import threading

import numpy as np
import pytest

from streamrec.detection.subjects import Subject
from streamrec.offline import subject_recordings
from streamrec.offline.subject_recordings import SubjectRecording, read_together
from streamrec.sources.files import open_recording

SAMPLES = np.random.default_rng(0).normal(size=(500, 3)).astype(np.float32)


@pytest.mark.parametrize(("kind", "on_threads"), [("line_length", True), ("my_own", False)])
def test_each_gets_its_samples_in_order_and_plugins_keep_to_one_thread(
    tmp_path, monkeypatch, kind, on_threads
):
    monkeypatch.setattr(subject_recordings, "usable_cores", lambda: 2)
    np.save(tmp_path / "rack.npy", SAMPLES)
    whole, table = open_recording(tmp_path / "rack.npy", fs=2), {"measures": {"m": {"kind": kind}}}
    parts = [SubjectRecording(whole, Subject(table, label, (label,))) for label in whole.info.labels]
    taken, threads = {part: [] for part in parts}, set()

    def take(part, block):
        taken[part].append(block.samples)
        threads.add(threading.current_thread())

    read_together(parts, take, lambda share: None)
    np.testing.assert_array_equal(np.hstack([np.vstack(each) for each in taken.values()]), SAMPLES)
    assert (threading.current_thread() not in threads) == on_threads
