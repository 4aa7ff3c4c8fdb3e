import json
import tomllib
from datetime import timedelta

import pytest

from streamrec.detection.settings import load_config
from streamrec.errors import InputError
from tests.evaluation.archive import START, run, write_config, write_edf, write_events


@pytest.fixture
def calibrate(tmp_path):
    def command(*args):
        run("calibrate", "--config", write_config(tmp_path), "--out", tmp_path / "fit.toml", *args)
        return load_config(tmp_path / "fit.toml").sensitivity

    return command


def test_the_fitted_config_drops_the_false_alarm_and_keeps_the_seizure(tmp_path, calibrate, capsys, caplog):
    path = write_edf(tmp_path / "a.edf", [(60, 20, 40), (250, 20, 200)], seconds=300)
    write_events(tmp_path / "a_events.tsv", [(250, 20)], seconds=300)
    assert calibrate(path) < 1
    assert "too short" in caplog.text
    found = []
    for config in "light.toml", "fit.toml":
        run("evaluate", path, "--config", tmp_path / config, "--json")
        figures = json.loads(capsys.readouterr().out)["pooled"]["ictal"]
        found.append((figures["found"], figures["false_alarms"]))
    assert found == [(1, 1), (1, 0)]


def test_the_config_is_complete_and_goes_to_stdout(tmp_path, capsys, caplog):
    config = write_config(tmp_path)
    run("calibrate", write_edf(tmp_path / "a.edf", []), "--config", config, "--false-alarms", 2000)
    table = tomllib.loads(capsys.readouterr().out)
    assert table["sensitivity"] > 1
    assert table == load_config(config, sensitivity=table["sensitivity"]).to_table()
    assert "too short" not in caplog.text


def test_exported_marks_are_placed_in_rotated_files_by_the_clock(tmp_path, calibrate):
    first = write_edf(tmp_path / "1.edf", [], seconds=40)
    second = write_edf(tmp_path / "2.edf", [(50, 20, 18)], seconds=75, start=START + timedelta(seconds=250))
    marks = write_events(tmp_path / "marks.tsv", [(300, 20)], clock=START)
    assert calibrate(first, second) == 1
    assert calibrate(first, second, "--events", marks) > 1
    assert "finds 1 of 1" in (tmp_path / "fit.toml").read_text()
    with pytest.raises(InputError, match=r"no seizure of .* falls in the recordings"):
        calibrate(first, "--events", marks)
    write_events(marks, [(300, 20)], clock="04/03/2020 05:06")
    with pytest.raises(InputError, match="dateTime '04/03/2020 05:06' cannot be read"):
        calibrate(second, "--events", marks)
    write_events(marks, [(50, 20)], seconds=75)
    assert calibrate(second, "--events", marks) > 1
    with pytest.raises(InputError, match="2 of 2 recordings failed"):
        calibrate(first, second, "--events", marks)


def test_what_cannot_be_fitted_is_refused_and_nothing_is_lost(tmp_path, calibrate):
    path = write_edf(tmp_path / "a.edf", seconds=10)
    with pytest.raises(InputError, match="within its warm-up"):
        calibrate(path)
    with pytest.raises(InputError, match="above 0"):
        calibrate(path, "--false-alarms", 0)
    absolute = tmp_path / "absolute.toml"
    absolute.write_text(write_config(tmp_path).read_text().replace("ratio", "absolute"))
    with pytest.raises(InputError, match="Nothing to calibrate"):
        calibrate(path, "--config", absolute)
    assert not (tmp_path / "fit.toml").exists()
    with pytest.raises(InputError, match="calibrate did not write it"):
        calibrate(path, "--out", absolute)
