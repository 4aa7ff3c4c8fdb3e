"""Work in other processes: local ones, and a real Dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import psutil
import pytest

from streamrec.errors import InputError
from streamrec.offline.batch import run_batch
from streamrec.offline.inputs import Input
from streamrec.offline.tasks import Failure, Task
from tests.evaluation.archive import outputs, run, write_config, write_edf, write_events


def wait_for(condition, timeout_s=150):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)
    return value


@contextmanager
def started(*args, **options):
    with subprocess.Popen([sys.executable, "-m", *map(str, args)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@dataclass(frozen=True)
class Fickle(Task):
    def run(self, progress):
        if self.item.name == "dies":
            os.kill(os.getpid(), signal.SIGKILL)
        progress(0.5)
        return 1 / len(self.item.name)


def test_a_task_that_raises_or_takes_its_process_down_costs_only_itself():
    outcomes = run_batch([Fickle(Input(name, name)) for name in ["dies", "", "ab", "abcde"]], jobs=2)
    assert [type(outcome) for outcome in outcomes[:2]] == [Failure, Failure]
    assert "process died" in outcomes[0].message
    assert "ZeroDivisionError" in outcomes[1].message
    assert outcomes[2:] == [0.5, 0.2]


@pytest.fixture
def data(tmp_path):
    for number, seconds in enumerate([1500, 200, 200, 200]):
        path = write_edf(tmp_path / "data" / f"r{number}.edf", seconds=seconds, seed=number)
        write_events(path.with_name(f"r{number}_events.tsv"), seconds=seconds)
    return tmp_path / "data"


def test_jobs_give_the_same_files(tmp_path, data):
    options = [*sorted(data.glob("*.edf"))[1:], "--config", write_config(tmp_path), "--features"]
    run("analyze", *options, "--out", tmp_path / "here")
    run("analyze", *options, "--out", tmp_path / "jobs", "--jobs", 2)
    assert len(outputs(tmp_path / "here")) == 9
    assert outputs(tmp_path / "jobs") == outputs(tmp_path / "here")


@pytest.mark.parametrize(("number", "jobs"), [(signal.SIGINT, 2), (signal.SIGTERM, 1)])
def test_a_signal_ends_the_work_and_leaves_nothing_half_written(tmp_path, number, jobs):
    days = [f"sim://seizure-free?duration_s=864000&seed={seed}" for seed in range(2)]
    command = ["analyze", *days, "--config", write_config(tmp_path), "--features", "--jobs", jobs]
    out = tmp_path / "out"
    with started(
        "streamrec", *command, "--out", out, stderr=subprocess.PIPE, start_new_session=True
    ) as process:
        wait_for(lambda: sum(path.stat().st_size > 0 for path in out.rglob("*features.csv")) == jobs)
        children = psutil.Process(process.pid).children()
        # A terminal sends Ctrl-C to the whole group; a service manager may signal only the parent.
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        stderr = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert stderr.startswith("Stopped.")
    assert "Traceback" not in stderr
    assert [path.name for path in out.rglob("*")] == [".streamrec"]
    wait_for(lambda: not any(map(alive, children)))


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_cluster_that_loses_a_worker_midway_gives_the_same_results(tmp_path, data, capsys):
    (data / "broken.edf").write_text("no EEG")
    options = [data, "--config", write_config(tmp_path)]
    with pytest.raises(InputError, match="1 of 5"):
        run("analyze", *options, "--features", "--out", tmp_path / "here")
    contact, out = tmp_path / "scheduler.json", tmp_path / "cluster"
    node = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", contact]
    node += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["distributed.cli.dask_worker", *node, "--nthreads", 1, "--no-nanny"]
    worker += ["--local-directory", tmp_path]
    with (
        started("distributed.cli.dask_scheduler", *node, "--port", 0),
        started(*worker) as first,
        started(*worker) as second,
    ):
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        options += ["--scheduler", json.loads(contact.read_text())["address"]]

        def writing_the_long_one():
            files = {node: psutil.Process(node.pid).open_files() for node in (first, second)}
            return [node for node in files if any("r0.part" in file.path for file in files[node])]

        def kill_midway():
            wait_for(writing_the_long_one)[0].kill()
            return list(out.glob("r0_*"))

        with ThreadPoolExecutor(1) as pool:
            at_the_kill = pool.submit(kill_midway)
            with pytest.raises(InputError, match="1 of 5"):
                run("analyze", *options, "--features", "--out", out)
        assert at_the_kill.result() == []
        assert outputs(out) == outputs(tmp_path / "here")
        assert not list(out.rglob("*.part"))

        for name in "broken.edf", "r0.edf":
            (data / name).unlink()
        capsys.readouterr()
        run("evaluate", *options, "--json")
        scores = json.loads(capsys.readouterr().out)
    run("evaluate", *options[:-2], "--json")
    assert scores["pooled"]["ictal"]["found"] == 3
    assert scores == json.loads(capsys.readouterr().out)


def test_an_address_that_is_no_scheduler_is_named():
    with pytest.raises(InputError, match="No Dask scheduler answers at nonsense://"):
        run_batch([Fickle(Input("a", "a"))], scheduler="nonsense://127.0.0.1:1")
    with pytest.raises(InputError, match="--jobs or --scheduler"):
        run_batch([], jobs=2, scheduler="tcp://127.0.0.1:1")
