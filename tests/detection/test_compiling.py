"""Preparing the kernels, and the process that shares the first compile."""

import logging
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from numba.core import event

from streamrec.detection import compiling
from streamrec.detection.detector import Detector
from streamrec.detection.settings import load_config

CONFIG = load_config({"measures": {"m": {"kind": "line_length"}}})


@pytest.fixture
def helpers(monkeypatch):
    """The helpers that are started, in a process that seems to have prepared nothing yet."""
    started, start = [], compiling._start_helper
    monkeypatch.setattr(compiling, "_start_helper", lambda: started.append(start()) or started[-1])
    monkeypatch.setattr(compiling, "_prepared", set())
    monkeypatch.setattr(compiling, "_first_call", threading.Lock())
    monkeypatch.setattr(compiling, "usable_cores", lambda: 2)
    return started


def interrupt_compile(monkeypatch, module="streamrec.measures.windows"):
    """Prepare kernels, with Ctrl-C just after numba has begun on a function of ``module``."""

    def begin(config):
        function = SimpleNamespace(__module__=module)
        event.start_event("numba:compile", data={"dispatcher": SimpleNamespace(py_func=function)})
        raise KeyboardInterrupt

    monkeypatch.setattr(compiling, "_measure_noise", begin)
    with pytest.raises(KeyboardInterrupt):
        compiling.prepare_kernels([CONFIG])


def test_a_compile_is_announced_and_ctrl_c_ends_its_one_helper(helpers, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "streamrec")
    interrupt_compile(monkeypatch)
    interrupt_compile(monkeypatch)
    assert "Compiling the kernels" in caplog.text
    assert [helper.returncode not in (None, 0) for helper in helpers] == [True]


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (compiling, "go_on", SimpleNamespace(stats=SimpleNamespace(cache_path=None))),
        (compiling.multiprocessing, "parent_process", object),
        (sys, "executable", None),
        (sys, "frozen", True),
    ],
    ids=["no cache", "in a worker", "embedded", "frozen"],
)
def test_no_helper_is_started_where_it_cannot_help(helpers, monkeypatch, owner, name, value):
    monkeypatch.setattr(owner, name, value, raising=False)
    interrupt_compile(monkeypatch)
    assert not helpers


@pytest.mark.parametrize("module", ["streamrec_mylab", None])
def test_a_plugins_own_compile_starts_no_helper(helpers, monkeypatch, module):
    interrupt_compile(monkeypatch, module)
    assert not helpers


def test_the_helper_shares_a_relative_cache_and_ends_with_its_parent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    with compiling._start_helper() as helper:
        helper.stdin.close()
    assert helper.returncode == 0
    assert list(tmp_path.glob("cache/detection_*"))
    assert not list(tmp_path.glob("cache/*/routine.*"))


def test_a_band_may_end_far_above_any_rate():
    config = load_config({"measures": {"m": {"kind": "line_length", "filter_hz": [30, 1e6]}}})
    compiling.prepare_kernels([config])
    assert config.model_dump_json(exclude={"sensitivity"}) in compiling._prepared


def test_the_kernel_that_counts_no_references_keeps_none():
    """``score_conditions`` returns a view of this array to it at every step."""
    detector = Detector(64, 2, compiling._PLAIN)
    scores = detector._decider._conditions.arrays.latest
    before = sys.getrefcount(scores)
    detector.update(np.random.default_rng(0).normal(size=(64 * 10, 2)))
    assert sys.getrefcount(scores) == before
