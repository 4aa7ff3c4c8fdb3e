"""A simulated subject, whose seizures are a rhythm of 5 Hz and whose artefact is one of 25 Hz."""

import json
import os
from contextlib import asynccontextmanager
from dataclasses import replace

import numpy as np
import pytest

from streamrec import Detector
from streamrec.detection.settings import load_config
from streamrec.detection.subjects import SubjectList
from streamrec.detection.training import Example, corrected
from streamrec.errors import InputError
from streamrec.monitor.learner import Learner, check_learnable
from streamrec.monitor.model_versions import ModelVersions
from streamrec.offline.labels.dashboard_marks import STORE_FILE
from streamrec.review.logbook import Logbook
from streamrec.sinks.sink import Signal
from streamrec.stream import StreamInfo
from tests.monitor.doubles import FS, QUICK, Sender, eeg, monitoring, until

INFO = StreamInfo("bed", FS, ("C3",))
MODEL = {
    "kind": "learnt",
    "channels": ["C3"],
    "fs_hz": FS,
    "inputs": ["power", "fast"],
    "means_s": [1],
    "weights": [0.2, 0.2],
    "seizures": [[8, 0]],
}
EARLY = {"kind": "early", "all": [{"measure": "learnt", "above": 1}], "release_s": 1, "refractory_s": 0}
CONFIG = QUICK | {
    "measures": QUICK["measures"] | {"fast": {"kind": "band_power", "band_hz": [20, 30]}, "learnt": MODEL},
    "rules": QUICK["rules"] | {"learnt": EARLY},
}


def with_artefact(start_s):
    """Twenty seconds, with the artefact from the tenth to the thirteenth."""
    block = eeg(start_s, start_s + 20, channels=1)
    t = np.arange(len(block.samples))[:, None] / FS
    artefact = 150 * np.sin(50 * np.pi * t) * ((t > 10) & (t < 13))
    return replace(block, samples=(block.samples + artefact).astype(np.float32))


@asynccontextmanager
async def learning(state, sender):
    learner = Learner(state)
    async with monitoring(sender, sinks=[learner], config=CONFIG) as seen:
        learner.use_model = seen.monitor.use_model
        yield seen


async def mark(state, alert, verdict):
    logbook = Logbook(state / STORE_FILE, lambda entry: None)
    await logbook.open()
    logbook.add(alert)
    await logbook.mark(await logbook.find(alert.episode), verdict)
    await logbook.close()


async def test_a_mark_makes_a_version_that_outlives_a_restart_and_is_undone_with_it(tmp_path):
    folder, first = tmp_path / "models" / "bed", load_config(CONFIG).models()["learnt"].id

    def versions(count):
        lines = (folder / "updates.jsonl").read_text().splitlines()
        return len(lines) >= count and [json.loads(line)["model"] for line in lines]

    async with learning(tmp_path, sender := Sender("bed", INFO, with_artefact(0))) as seen:
        await until(lambda: list(folder.glob("*/*.npz")))
        (false,) = seen.of("early", "start")
        assert first in false.message
        await mark(tmp_path, false, "false")
        _, second = await until(lambda: versions(2))
        heartbeats = len(seen.statuses)
        await until(lambda: len(seen.statuses) > heartbeats)
        sender.send(with_artefact(20), eeg(40, 48, seizure=True, channels=1))
        await until(lambda: seen.of("ictal"))
        _, true = seen.of("early", "start")
        assert true.t > 40
        assert second in true.message
    for version, alerts in (first, 2), (second, 0):
        assert (
            len(Detector(FS, ["C3"], folder / f"{version}.toml").update(with_artefact(0).samples)) == alerts
        )

    async with learning(tmp_path, Sender("bed", INFO, eeg(0, 2, channels=1))):
        await until(lambda: versions(3))
        await mark(tmp_path, false, None)
        assert await until(lambda: versions(4)) == [first, second, second, first]


async def test_an_alert_that_overtakes_the_first_signal_is_kept(tmp_path):
    detector, block = Detector(FS, ["C3"], CONFIG, name="bed"), with_artefact(0)
    learner = Learner(tmp_path)
    for alert in detector.update(block.samples):
        await learner.alert(alert)
    await learner.signal(Signal(INFO, load_config(CONFIG), block, detector.readings))
    await learner.close()
    assert len(list(tmp_path.glob("models/bed/*/*.npz"))) == 1


def test_a_true_mark_is_learnt_but_no_mark_undoes_a_known_seizure():
    model, none = load_config(CONFIG).models()["learnt"], np.empty((0, 2))
    weak, like_a_seizure = np.array([[1.0, 3.0]]), np.array([[8.5, 0.0]])
    marks = [(Example(none, none, like_a_seizure), False), (Example(none, weak, weak), True)]
    changed, followed = corrected(model, [*marks, (Example(none, none, weak), False)])
    assert followed == [False, True, False]
    assert weak @ model.weights < 1 < weak @ changed.weights
    assert np.dot(model.seizures, changed.weights) > 1


@pytest.mark.parametrize(("above", "is_seizure"), [(0.5, False), (1.5, True)])
def test_a_mark_is_held_against_the_threshold_that_the_user_set(tmp_path, above, is_seizure):
    rule = EARLY | {"all": [{"measure": "learnt", "above": above}]}
    versions = ModelVersions(tmp_path, "bed", load_config(CONFIG | {"rules": {"learnt": rule}}))
    # It scores between 1 and the threshold.
    rows = np.array([[0.0, 6.0 if is_seizure else 4.0]])
    versions.keep("alert", Example(rows[:0], rows, rows))
    assert (rows[0] @ versions.follow({"alert": is_seizure}).weights > above) == is_seizure


def test_no_example_makes_room_before_the_marks_are_known(tmp_path):
    versions, rows = ModelVersions(tmp_path, "bed", load_config(CONFIG)), np.array([[0.0, 6.0]])
    versions.keep("marked", Example(rows, rows, rows))
    (oldest,) = tmp_path.glob("*/*/*.npz")
    os.utime(oldest, (0, 0))
    for number in range(300):
        oldest.with_stem(str(number)).touch()
    versions.keep("new", Example(rows, rows, rows))
    versions.follow({"marked": False})
    versions.keep("newer", Example(rows, rows, rows))
    assert oldest.exists()
    assert len(list(oldest.parent.glob("*.npz"))) == 301


def test_there_must_be_a_model_to_go_on_from():
    with pytest.raises(InputError, match="streamrec learn"):
        check_learnable(SubjectList(QUICK).default)
