"""The tutorials and the service unit, run from their pages, do what the pages say.

Options are only added, to spare waiting and fixed ports, and to bear a busy machine.
"""

import json
import re
import secrets
import shlex
import socket
import subprocess
import sys
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pytest

from benchmarks.rig import PROBE, ROOT, Command, json_lines, until
from tests.sinks.test_webhook import receiver

ANY_PORT = ["--web-address", "127.0.0.1:0"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Where a Command keeps its state, so that all of a tutorial's commands share it.
    monkeypatch.setenv("STREAMREC_STATE_DIR", str(tmp_path / "state"))


class Page:
    def __init__(self, name):
        self.text = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")

    def blocks(self, language):
        return re.findall(rf"^```{language}\n(.*?)^```", self.text, re.DOTALL | re.MULTILINE)

    def commands(self):
        lines = "".join(self.blocks("sh")).replace("\\\n", " ").splitlines()
        return [shlex.split(line)[1:] for line in lines if line.startswith("streamrec ")]

    def figure(self, pattern):
        return float(re.search(pattern, self.text)[1])


def address(command, word):
    command.says(f"{word}: http")
    return re.search(rf"{word}: (http://[\d.:]+)", command.log)[1]


def ask(url, body=None, **headers):
    data = body and json.dumps(body).encode()
    with urlopen(Request(url, data, {"Content-Type": "application/json", **headers}), timeout=60) as answer:
        return json.load(answer)


def starts(alerts, kind):
    return [alert for alert in alerts if (alert["kind"], alert["phase"]) == (kind, "start")]


@pytest.mark.parametrize("name", ["headset", "mice", "trigger", "rqa"])
def test_the_install_names_extras_that_exist(name):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    (named,) = re.findall(r'pip install "\.\[(.*)\]"', Page(f"tutorial-{name}").text)
    assert set(named.split(",")) <= set(extras)


def test_my_headset(tmp_path, cli):
    page = Page("tutorial-headset")
    replay, streams, monitor = page.commands()
    with Command(tmp_path, *replay, "--speed", 150) as headset:
        assert until(lambda: monitor[1] in cli(*streams).stdout), headset.log
        with Command(tmp_path, *monitor, *ANY_PORT) as watching:
            url = address(watching, "Dashboard")
            assert headset.process.wait(120) == 0
            assert until(lambda: any(a["t"] > 440 for a in starts(watching.alerts, "signal_lost")))
            assert "ictal" in [episode["kind"] for episode in ask(f"{url}/api/episodes")["episodes"]]
            assert watching.stop() == 0
    alerts = json_lines(tmp_path / "alerts.jsonl")
    (seizure,) = starts(alerts, "ictal")
    assert seizure["t"] == pytest.approx(page.figure(r"`t` of about (\d+)"), abs=2)
    assert ["clipped" in a["message"] for a in starts(alerts, "signal_bad") if a["channels"]] == [True] * 2
    assert not starts(alerts, "preictal")


def test_a_rack_of_mice_to_a_spreadsheet(tmp_path, cli):
    page = Page("tutorial-mice")
    analyze, review, summary = page.commands()
    assert [cli(*analyze).stdout] == page.blocks("text")

    with Command(tmp_path, *review, *ANY_PORT) as reviewing:
        url = address(reviewing, "Review") + "/view/review"
        for name in (subject["name"] for subject in ask(f"{url}/subjects")["subjects"]):
            for event in ask(f"{url}/subject?subject={name}")["list"]:
                verdict = "false" if name.endswith("ch3") else "true"
                ask(f"{url}/mark?subject={name}", {"event": event["id"], "changes": {"verdict": verdict}})

    Path("groups.csv").write_text(*page.blocks("csv"))
    done = cli(*summary)
    assert done.returncode == 0, done.stderr
    workbook = openpyxl.load_workbook("study/summary.xlsx")

    def columns(sheet, *names):
        heading, *rows = workbook[sheet].values
        return [tuple(row[heading.index(name)] for name in names) for row in rows]

    promised = [
        (group, int(count)) for count, group in re.findall(r"(\d) (?:seizures )?in `(\w+)`", page.text)
    ]
    assert columns("groups", "group", "seizures") == promised
    assert columns("daily", "subject", "seizures") == [("ch1", 2), ("ch2", 1), ("ch3", 0), ("ch4", 0)]
    assert columns("events", "mark") == [("true",)] * 3 + [("false",)]
    assert Path("study/raster.png").read_bytes().startswith(b"\x89PNG")


def test_a_closed_loop_trigger(cli):
    page = Page("tutorial-trigger")
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        page.text = page.text.replace("5005", str(free.getsockname()[1]))
    (monitor,) = page.commands()
    Path("stimulator.py").write_text(*page.blocks("python"))
    with subprocess.Popen([sys.executable, "stimulator.py"], stdout=subprocess.PIPE, text=True) as stimulator:
        try:
            printed = stimulator.stdout.readline()
            done = cli(*monitor, "--speed", 60, "--trigger-max-age", 60)
            assert done.returncode == 0, done.stderr
            trials = [(r["event"], r["subject"]) for r in json_lines(Path("trials.jsonl")) if "subject" in r]
            assert sorted(trials) == [("sham", "ch2"), ("trigger", "ch1"), ("trigger", "ch3")]
            printed += stimulator.stdout.readline() + stimulator.stdout.readline()
        finally:
            stimulator.kill()
    assert sorted(printed.splitlines()) == page.blocks("text")[0].splitlines()


def test_rqa_in_a_notebook(capsys):
    page, names = Page("tutorial-rqa"), {}
    plt.close("all")
    for cell in page.blocks("python"):
        exec(cell, names)
    assert len(plt.get_fignums()) == 3
    plt.close("all")
    assert "It prints `{}` and `{}`".format(*capsys.readouterr().out.split()) in page.text
    table = names["table"]
    det = table["rqa.det"][:, 0]
    seizure, before = (table.start_s >= 172) & (table.end_s <= 217), table.end_s < 172
    assert np.median(det[seizure]) > 5 * np.median(det[before])
    assert min(det[before].max(), det[table.start_s > 217].max()) > np.median(det[seizure]) / 2


def test_the_service_unit_guards_its_dashboard_keeps_its_secrets_and_stamps_its_log(tmp_path, monkeypatch):
    secret_lines, unit = Page("operations").blocks("ini")
    tokens = {line.partition("=")[0]: secrets.token_hex() for line in secret_lines.splitlines()}
    for name, value in {**tokens, "TZ": "EST5"}.items():
        monkeypatch.setenv(name, value)
    line = re.search(r"ExecStart=(.*)", unit.replace("\\\n", " "))[1]
    # As systemd.service(5) has it: $$ is a dollar sign, and ${NAME} is the variable's value.
    line = re.sub(r"\$\$|\$\{(\w+)\}", lambda found: tokens[found[1]] if found[1] else "$", line)
    assert tokens["HOOK"] not in line
    stream = '[[streams]]\nsource = "sim://demo"\nchannels = ["C3"]\n'
    Path("ward.toml").write_text(PROBE.replace("10000", "1e-6") + stream)

    with receiver() as hook:
        line = re.sub(r"/(etc|var/lib)/streamrec/", "", line).replace("https://hooks.example", hook.url)
        with Command(tmp_path, *shlex.split(line)[1:], *ANY_PORT) as service:
            url = address(service, "Dashboard") + "/api/status"
            with pytest.raises(HTTPError, match="401") as refused:
                ask(url)
            refused.value.close()
            assert ask(url, Authorization=f"Bearer {tokens['STREAMREC_WEB_TOKEN']}")["schema"] == 1
            assert until(lambda: hook.requests)[0][0] == f"/{tokens['HOOK']}"
            service.says("WARNING demo: ICTAL")
            assert service.stop() == 0

    assert service.alerts == json_lines(Path("alerts.jsonl")) != []
    assert not any(token in service.log for token in tokens.values())
    assert " INFO Monitor ward is ready" in service.log
    for entry in service.log.splitlines():
        time, level, _ = entry.split(" ", 2)
        assert abs(datetime.fromisoformat(time) - datetime.now(UTC)) < timedelta(minutes=10)
        assert level in ("INFO", "WARNING")
