"""Several subjects in one file, and in one folder of recordings."""

import asyncio
import json
import sys
from math import inf

import edfio
import numpy as np
import pytest
import tomli_w

from streamrec import Alert, open_recording
from streamrec.detection.settings import load_config
from streamrec.errors import InputError
from streamrec.monitor.source_list import open_sources
from streamrec.offline.stamp import read_stamp
from streamrec.sinks.recorder import Recorder
from streamrec.sources.files.file_recording import FileRecording
from tests import rack
from tests.evaluation.archive import HEADER, outputs, run
from tests.monitor.doubles import QUICK, monitoring, until

LISTED = [{"name": label, "channels": [label], "group": "treated"} for label in rack.LABELS]


@pytest.fixture
def path(tmp_path):
    return rack.write_rack(tmp_path / "rack.edf")


@pytest.fixture
def config(tmp_path):
    def write(**lists):
        (tmp_path / "rack.toml").write_text(tomli_w.dumps(QUICK | lists))
        return tmp_path / "rack.toml"

    return write


def label(path, *rows):
    path.write_text(
        HEADER + "".join(f"{onset}\t6\tsz\tn/a\t{channels}\tn/a\t44\n" for channels, onset in rows)
    )


def alerts_in(folder):
    return [
        Alert.from_json(line) for file in folder.glob("*.jsonl") for line in file.read_text().splitlines()
    ]


@pytest.mark.parametrize("spelling", ["--per-channel", "subjects", "rack.edf", "lsl://rack", "nested"])
def test_eight_animals_in_one_file_get_the_alerts_that_they_get_alone(path, config, spelling, monkeypatch):
    options = {
        "--per-channel": lambda: [config(), spelling],
        "subjects": lambda: [config(subjects=LISTED)],
        "nested": lambda: [config(streams=[{"source": "lsl://rack", "subjects": LISTED}])],
    }.get(spelling, lambda: [config(streams=[{"source": spelling, **each} for each in LISTED])])()
    expected = rack.alone(next(open_recording(path).blocks()).samples)
    passes, blocks = [], FileRecording.blocks
    monkeypatch.setattr(FileRecording, "blocks", lambda self: passes.append(self) or blocks(self))
    out = path.parent / "out"
    for _ in range(2):
        run("analyze", path, "--out", out, "--features", "--config", *options)
    assert (rack.by_subject(alerts_in(out)), len(passes)) == (expected, 1)
    seizures = {m: outputs(out)[f"rack_{m}_events.tsv"].count(b"\tsz\t") for m in rack.LABELS}
    assert seizures == {m: int(m in rack.ONSETS) for m in rack.LABELS}
    group = None if spelling == "--per-channel" else "treated"
    assert [(each.subject, each.group) for each in read_stamp(out / "rack").subjects] == [
        (m, group) for m in rack.LABELS
    ]
    assert {alert.group for alert in alerts_in(out)} == {group}


def test_streams_that_do_not_fit_a_file_are_not_ignored_in_silence(path, config, caplog):
    out = path.parent / "out"
    run("analyze", path, "-o", out, "-c", config(streams=[{"source": "lsl://a", "channels": ["Cz"]}]))
    assert "not applied" in caplog.text
    twins = [{"source": source, "subjects": LISTED} for source in ("lsl://a", "lsl://b")]
    with pytest.raises(InputError, match="fit several sources"):
        run("analyze", path, "-o", out, "-c", config(streams=twins))


def test_a_subject_keeps_its_own_rate(tmp_path, config):
    noise = np.random.default_rng(0).normal
    signals = [edfio.EdfSignal(noise(size=8 * fs), fs, label=f"m{fs}") for fs in (128, 256)]
    edfio.Edf(signals).write(tmp_path / "mixed.edf")
    watched = open_sources([str(tmp_path / "mixed.edf")], config(), per_channel=True)
    assert [each.source.recording.info.fs for each in watched] == [128, 256]


def test_each_subject_is_scored_against_its_own_labels(path, config, capsys):
    def scores():
        run("evaluate", path, "--config", config(subjects=LISTED), "--json")
        subjects = json.loads(capsys.readouterr().out)["subjects"]
        assert {each["group"] for each in subjects} == {"treated"}
        return [
            (each["ictal"]["seizures"], each["ictal"]["found"], each["ictal"]["false_alarms"])
            for each in subjects
        ]

    label(path.with_name("rack_events.tsv"), ("M1, m2", 12), ("m3-ref", 16), ("m4", 20), ("m7", 30))
    label(path.with_name("rack_m5_events.tsv"), ("n/a", 24))
    assert scores() == [(1, 1, 0)] * 5 + [(0, 0, 1), (1, 0, 0), (0, 0, 0)]
    label(path.with_name("rack_events.tsv"), ("n/a", 12))
    with pytest.raises(InputError, match="could be any subject's"):
        scores()


def test_calibrate_fits_each_subject_of_a_record_folder_or_refuses_to_pool_them(path, config):
    kept, fitted = path.parent / "kept", path.parent / "fit.toml"

    async def record():
        (watched,) = open_sources([str(path)], QUICK | {"subjects": LISTED[5:7]}, speed=inf)
        async with monitoring(watched, sinks=[Recorder(kept)]) as seen:
            await until(lambda: seen.closed)

    def calibrate(*options):
        run("calibrate", kept, "--out", fitted, "--false-alarms", 1e4, "--config", *options)
        return load_config(fitted)

    asyncio.run(record())
    with pytest.raises(InputError, match=r"2 subjects \(rack/m6, rack/m7\).*--subject"):
        calibrate(config())
    one = calibrate(config(), "--subject", "m7")
    assert one.sensitivity > 1
    for options in [config(), "--per-channel"], [path.with_name("listed.toml")]:
        path.with_name("listed.toml").write_text(tomli_w.dumps(QUICK | {"subjects": LISTED[5:7]}))
        both = calibrate(*options)
        assert [(each.name, each.channels, each.group) for each in both.subjects] == [
            (m, (m,), "treated") for m in ("m6", "m7")
        ]
        assert (both.sensitivity, both.subjects[1].sensitivity) == (1, one.sensitivity)
    run("analyze", kept, "--out", path.parent / "out", "--config", config())
    assert {(a.stream, a.subject, a.group) for a in alerts_in(path.parent / "out")} == {
        ("rack", "m6", "treated")
    }


def test_the_report_lists_the_subjects_as_text_and_leads_to_each(path, config):
    quiet = [{"name": name, "channels": ["m7"]} for name in ("<b>/x", "y")]
    run("analyze", path, "--out", path.parent / "out", "--report", "--config", config(subjects=quiet))
    pages = {name: page.decode() for name, page in outputs(path.parent / "out").items() if "html" in name}
    index = pages.pop("rack_report.html")
    assert (len(pages), "&lt;b&gt;/x" in index) == (2, True)
    assert all(f'href="{name}"' in index for name in pages)


def test_a_report_without_matplotlib_is_refused_before_any_analysis(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match="The report needs the package matplotlib"):
        run("analyze", path, "--per-channel", "--report", "--out", path.parent / "out")
    assert not (path.parent / "out").exists()
