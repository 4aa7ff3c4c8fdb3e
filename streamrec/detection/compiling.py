"""Compiling the detector's kernels ahead of the first sample, on two cores, and saying so.

Run as a program, it puts the decider's kernels into numba's cache.
"""

import gc
import logging
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, cast

import numpy as np
from numba.core import event

from streamrec.config import MAX_RATE_HZ
from streamrec.detection.decider import Decider
from streamrec.detection.detector import Detector
from streamrec.detection.measurements import Measurements
from streamrec.detection.measurer import Measurer
from streamrec.detection.routine import go_on
from streamrec.detection.settings import ConditioningSettings, Config, load_config
from streamrec.detection.spectrum import band_count
from streamrec.errors import InputError
from streamrec.measures.medians import known_median
from streamrec.reading import Floats
from streamrec.runtime.cores import usable_cores
from streamrec.stream import StreamInfo

log = logging.getLogger(__name__)

_REPORT_EVERY_S = 5.0
_LONGEST_WAIT_S = 100.0
_LOUD = {"measure": "length", "scale": "ratio", "above": 2}
_PLAIN = {
    "measures": {"length": {"kind": "line_length"}},
    "rules": {"loud": {"kind": "ictal", "all": [_LOUD], "check_gain": False}},
}

_prepared: set[str] = set()
# Taken by the first call and never released, so that calls from several threads start one helper at most.
_first_call = threading.Lock()


class _Progress(event.Listener):
    """numba calls this when it compiles, and not when it loads from its cache.

    Attributes:
        helper: The process that compiles the decider meanwhile. It ends when its stdin is closed.
    """

    def __init__(self) -> None:
        self.kernels, self.may_share = 0, _first_call.acquire(blocking=False)
        self.helper: subprocess.Popen[bytes] | None = None
        self.began = self._told = time.monotonic()

    def on_start(self, happening: event.Event) -> None:
        if not str(happening.data["dispatcher"].py_func.__module__).startswith("streamrec."):
            return
        now = time.monotonic()
        if not self.kernels:
            log.info("Compiling the kernels, which can take a few minutes. Later starts use a cache.")
            self.helper = _start_helper() if self.may_share and _can_share() else None
        elif now - self._told >= _REPORT_EVERY_S:
            log.info("Compiling kernel %d, after %.0f s.", self.kernels + 1, now - self.began)
            self._told = now
        self.kernels += 1

    def on_end(self, happening: event.Event) -> None:
        pass


def _can_share() -> bool:
    """Whether a helper would have a core and a cache folder. A worker's siblings take the other cores."""
    has_python = bool(sys.executable) and not getattr(sys, "frozen", False)
    has_cache = cast(Any, go_on).stats.cache_path is not None
    return has_python and has_cache and usable_cores() > 1 and multiprocessing.parent_process() is None


def _start_helper() -> subprocess.Popen[bytes] | None:
    """Whatever becomes of it, this process compiles what it then does not find in the cache."""
    try:
        # It must find the same package, and the same cache where NUMBA_CACHE_DIR is relative.
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    except OSError:
        return None


def prepare_kernels(configs: Iterable[Config]) -> None:
    """Load from the cache, or compile, every kernel that ``configs`` need."""
    by_text = {config.model_dump_json(exclude={"sensitivity"}): config for config in configs}
    if not (new := [config for text, config in by_text.items() if text not in _prepared]):
        return
    with event.install_listener("numba:compile", progress := _Progress()):
        try:
            for config in new:
                _measure_noise(config)
            if progress.helper:
                _compile_beside(progress.helper)
        finally:
            progress.may_share = False
            if progress.helper:
                progress.helper.kill()
                progress.helper.communicate()
        if not _prepared:
            _decide_on_noise()
    _prepared.update(by_text)
    if progress.kernels:
        log.info("Compiled the kernels in %.0f s.", time.monotonic() - progress.began)


def _compile_beside(helper: subprocess.Popen[bytes]) -> None:
    """Compile what ``helper`` leaves out of ``_decide_on_noise``, and then wait for it."""
    Measurer(StreamInfo("noise", 64, ("a", "b")), load_config(_PLAIN)).update(_uneven_noise())
    known_median(np.ones(1))
    with suppress(subprocess.TimeoutExpired):
        helper.wait(_LONGEST_WAIT_S)


def _measure_noise(config: Config) -> None:
    given = config.conditioning
    # A band's upper edge may lie far above any rate: the filter then leaves it out.
    lows = [table.filter_hz[0] for table in config.measures.values() if table.filter_hz]
    rate = given.rate_hz or min(MAX_RATE_HZ, max(256.0, given.min_fs_hz, *(2.5 * low for low in lows)))
    # Twice the rate, so that the resampler is among the kernels.
    plain = ConditioningSettings(band_hz=(rate / 100, rate / 4), rate_hz=rate)
    for name, table in config.measures.items():
        single = config.model_copy(update={"conditioning": plain, "measures": {name: table}})
        try:
            measurer = Measurer(StreamInfo("noise", 2 * rate, ("a", "b")), single)
        except InputError:
            # It needs the stream's own rate, and is compiled when that is known.
            continue
        seconds = table.window_s + 2 * config.hop_s + 1
        measurer.update(np.random.default_rng(0).normal(size=(int(2 * rate * seconds), 2)))


def _uneven_noise() -> Floats:
    noise = np.random.default_rng(0).normal(size=(64 * 60, 2))
    noise[100], noise[64 * 40 :] = np.nan, 8 * noise[64 * 40 :]
    return noise


def _decide_on_noise() -> None:
    """A lost packet, a new gain, an episode and a stored baseline call kernels that quiet steps do not."""
    detector = Detector(64, 2, _PLAIN)
    for part in np.split(_uneven_noise(), [64, 128, 192, 256, 320]):
        detector.update(part)
    detector.recent_faults()
    detector.save_baseline()
    detector.finish()


def _decide_on_one_step() -> None:
    """This compiles most of the decider, and none of the measurer."""
    info, config = StreamInfo("noise", 64, ("a",)), load_config(_PLAIN)
    values, spectra = np.ones((1, 1, 1)), np.ones((band_count(info.fs, config), 1, 1))
    faults, has_spectrum = np.zeros((1, 1), np.int64), np.ones(1, np.bool_)
    step = Measurements(np.ones(1), info.labels, faults, ("length",), values, spectra, has_spectrum)
    Decider(info, config).update(step)


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    gc.disable()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _decide_on_one_step()
