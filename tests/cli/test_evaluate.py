import json

import pytest

from streamrec.channels import Overrides
from streamrec.detection.detector import Detector
from streamrec.detection.measurer import Measurer
from streamrec.detection.settings import load_config
from streamrec.detection.subjects import SubjectList
from streamrec.episode import episodes_of
from streamrec.errors import InputError
from streamrec.evaluation.sweep import Sweep
from streamrec.offline.inputs import find_inputs
from streamrec.offline.subject_recordings import plan_for
from streamrec.sources.files import open_recording
from tests.evaluation.archive import FS, run, write_config, write_edf, write_events


@pytest.fixture
def evaluate(tmp_path, capsys):
    def command(*args):
        run("evaluate", tmp_path / "data", "--config", write_config(tmp_path), "--json", *args)
        return json.loads(capsys.readouterr().out)

    return command


@pytest.fixture
def bids(tmp_path):
    """Subject 1 has a seizure that shows and one that does not; subject 2 has a false alarm."""
    for name, bursts, seizures in [
        ("sub-1/eeg/sub-1_run-0", [(100, 20, 100)], [(100, 20)]),
        ("sub-1/eeg/sub-1_run-1", [], [(100, 20)]),
        ("sub-2/eeg/sub-2_run-0", [(100, 20, 40)], []),
    ]:
        write_edf(tmp_path / "data" / f"{name}_eeg.edf", bursts)
        write_events(tmp_path / "data" / f"{name}_events.tsv", seizures)
    return tmp_path / "data"


def counts(figures):
    return tuple(figures["ictal"][name] for name in ("seizures", "found", "false_alarms"))


def test_scores_per_recording_per_subject_and_pooled(evaluate, bids):
    results = evaluate()
    assert [counts(entry) for entry in results["recordings"]] == [(1, 1, 0), (1, 0, 0), (0, 0, 1)]
    assert {s["subject"]: counts(s) for s in results["subjects"]} == {"sub-1": (2, 1, 0), "sub-2": (0, 0, 1)}
    pooled = results["pooled"]["ictal"]
    assert (pooled["sensitivity"], pooled["precision"], pooled["f1"]) == (0.5, 0.5, 0.5)
    assert pooled["false_alarms_per_day"] == 144
    assert 5 <= pooled["median_delay_s"] <= 7
    assert 0.8 < pooled["watched"] < 0.9
    assert results["subject_mean"]["false_alarms_per_day"] == 216


def test_the_table(tmp_path, bids, capsys):
    run("evaluate", bids, "--config", write_config(tmp_path))
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert any(line.startswith("sub-1 0.11 1/2 0 0.50 1.00 0.67 0.0") for line in lines)
    assert "false alarms a day 144.0 (95% CI 3.6-802.3)" in lines
    assert "against chance p = 1: no better than chance" in lines


def test_the_curve_equals_separate_runs_and_measures_once(tmp_path, evaluate, bids, monkeypatch):
    update, taken = Measurer.update, []

    def counting(self, samples, index=None):
        taken.append(len(samples))
        return update(self, samples, index)

    monkeypatch.setattr(Measurer, "update", counting)
    curve = evaluate("--curve", tmp_path / "curve.png")["curve"]
    assert sum(taken) == 3 * 200 * FS
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert len({counts(point) for point in curve}) >= 3
    for point in curve[::6]:
        assert point["ictal"] == evaluate("--sensitivity", point["setting"])["pooled"]["ictal"]


def test_a_sweep_gives_the_episodes_of_the_whole_detector():
    (item,), channels = find_inputs(["sim://demo"]), ["F7", "T7", "Cz"]
    plan = plan_for(item, SubjectList(channels=channels), Overrides())
    (swept,) = Sweep(item, plan, (0.8, 1.0), 1.0).run(lambda share: None).subjects
    for trial, sensitivity, kinds in zip(
        swept.trials, (0.8, 1), (["ictal"], ["ictal", "preictal"]), strict=True
    ):
        recording = open_recording(item.source, channels=channels)
        detector = Detector(256, recording.info.labels, load_config(sensitivity=sensitivity))
        alerts = [alert for block in recording.blocks() for alert in detector.update(block.samples)]
        alerts += detector.finish()
        assert trial.ictal
        for kind in kinds:
            assert getattr(trial, kind) == episodes_of(alerts, kind)


def test_summaries_and_annotations_are_labels_and_the_unlabelled_are_named(tmp_path, evaluate, caplog):
    data = tmp_path / "data"
    write_edf(data / "chb99_01.edf")
    (data / "chb99-summary.txt").write_text(
        "File Name: chb99_01.edf\nNumber of Seizures in File: 1\n"
        "Seizure Start Time: 98 seconds\nSeizure End Time: 120 seconds\n"
    )
    write_edf(data / "noted.edf", notes=[(99, None, "Seizure onset"), (121, None, "Seizure end")])
    write_edf(data / "plain.edf", notes=[(10, 5, "Eyes closed")])
    results = evaluate()
    assert [
        (r["labels"], [(s["onset"], s["end"]) for s in r["seizures"]]) for r in results["recordings"]
    ] == [
        ("chb99-summary.txt", [(98, 120)]),
        ("its annotations", [(99, 121)]),
    ]
    assert results["unlabelled"] == [str(data / "plain.edf")]
    assert "Not scored, for want of labels" in caplog.text
    assert counts(evaluate("--assume-seizure-free")["pooled"]) == (2, 2, 1)


def test_after_onset(tmp_path, evaluate):
    write_edf(tmp_path / "data" / "a.edf")
    write_events(tmp_path / "data" / "a_events.tsv", [(115, 20)])
    assert counts(evaluate()["pooled"]) == (1, 1, 0)
    assert counts(evaluate("--after-onset")["pooled"]) == (1, 0, 1)


def test_labels_of_another_recording_fail_that_file_alone(evaluate, bids, capsys):
    write_events(bids / "sub-2/eeg/sub-2_run-0_events.tsv", [(900, 20)])
    with pytest.raises(InputError, match="1 of 3 recordings failed"):
        evaluate()
    results = json.loads(capsys.readouterr().out)
    assert counts(results["pooled"]) == (2, 1, 0)
    assert "starts at 900 s, but the recording ends at 200 s" in results["failed"][0]["error"]


@pytest.mark.parametrize(
    ("option", "value"), [("--horizon", "5"), ("--horizon", "nan"), ("--curve", "a.doc")]
)
def test_bad_options(evaluate, bids, option, value):
    with pytest.raises(InputError, match=value):
        evaluate(option, value)


def test_real_labels_and_subjects_are_read(shared, tmp_path, capsys):
    path = shared / "eeg" / "spliced" / "siena_PN00-1_spliced.edf"
    run("evaluate", path, "--config", write_config(tmp_path), "--json")
    (entry,) = json.loads(capsys.readouterr().out)["recordings"]
    assert (entry["subject"], [(s["onset"], s["end"]) for s in entry["seizures"]]) == ("PN00", [(60, 130)])


def test_a_rerun_with_a_cache_detects_only_what_changed_and_reads_the_labels_anew(
    tmp_path, evaluate, monkeypatch
):
    passes, detect = [], Sweep._detect
    monkeypatch.setattr(Sweep, "_detect", lambda *args: passes.append(1) or detect(*args))
    path = write_edf(tmp_path / "data" / "a.edf", [(50, 20, 100)], seconds=75)
    events = write_events(tmp_path / "data" / "a_events.tsv", [(50, 20)], seconds=75)
    cached = ("--cache", tmp_path / "cache")
    first = evaluate(*cached)
    assert evaluate(*cached) == first
    write_events(events, [], seconds=75)
    assert (counts(first["pooled"]), counts(evaluate(*cached)["pooled"])) == ((1, 1, 0), (0, 0, 1))
    assert len(passes) == 1

    (file,) = (tmp_path / "cache").iterdir()
    file.write_text("[{")
    assert counts(evaluate(*cached)["pooled"]) == (0, 0, 1)
    assert counts(evaluate(*cached, "--sensitivity", 0.1)["pooled"]) == (0, 0, 0)
    write_edf(path, [], seconds=75)
    assert counts(evaluate(*cached)["pooled"]) == (0, 0, 0)
    assert len(passes) == 4


def test_a_recording_that_was_never_watched_is_named(tmp_path, evaluate, caplog):
    write_edf(tmp_path / "data" / "a.edf", seconds=10)
    evaluate("--assume-seizure-free")
    assert "a.edf: Its 10 s of samples end within" in caplog.text
