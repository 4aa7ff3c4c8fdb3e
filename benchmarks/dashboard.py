"""The CPU time that one open dashboard adds to a monitor of 19 channels at 256 Hz, in real time."""

import argparse
import os
import re
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

import psutil

from benchmarks import chromium
from benchmarks.measuring import Figure, at_most, print_figures, quantity

TARGET_PERCENT = 15
_VIEWS = ("traces", "measures", "pictures")
_SETTLE_S = 10.0


@contextmanager
def _monitor(seconds: float, *options: str) -> Iterator[tuple[psutil.Process, str]]:
    """A monitor that has begun to watch a simulated patient, and its log so far."""
    source = f"sim://seizure-free?duration_s={600 + 3 * seconds:g}"
    with TemporaryDirectory() as folder, (log := Path(folder, "log")).open("w") as stderr:
        process = psutil.Popen(
            [sys.executable, "-m", "streamrec", "monitor", source, *options],
            stdout=subprocess.DEVNULL,
            stderr=stderr,
            env={**os.environ, "STREAMREC_STATE_DIR": folder},
        )
        try:
            while "warming up" not in log.read_text():
                if process.poll() is not None:
                    sys.exit(log.read_text())
                time.sleep(0.1)
            time.sleep(_SETTLE_S)
            yield process, log.read_text()
        finally:
            process.terminate()
            process.wait()


def _percent_of_a_core(process: psutil.Process, seconds: float, wait: Callable[[float], None]) -> float:
    began, used = time.monotonic(), sum(process.cpu_times()[:2])
    wait(seconds)
    return float(100 * (sum(process.cpu_times()[:2]) - used) / (time.monotonic() - began))


def main() -> None:
    """Measure the monitor alone, serving nobody, and with a stream's whole page in sight in Chromium."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="how long each case is measured")
    seconds = parser.parse_args().seconds
    if chromium.find() is None:
        sys.exit("This benchmark needs Chromium or Chrome on the PATH.")

    with _monitor(seconds) as (process, _):
        alone = _percent_of_a_core(process, seconds, time.sleep)
    with _monitor(seconds, "--web-address", "127.0.0.1:0") as (process, log), chromium.launch() as browser:
        unseen = _percent_of_a_core(process, seconds, time.sleep)
        answers: Counter[str] = Counter()
        page = browser.new_page(viewport={"width": 1920, "height": 2000})
        page.set_default_timeout(120_000)
        page.on("response", lambda answer: answers.update([urlsplit(answer.url).path] * answer.ok))
        page.goto(re.findall(r"http://\S+", log)[0])
        page.locator("a.tile").click()
        page.locator(".coupling canvas").wait_for()
        page.wait_for_timeout(1000 * _SETTLE_S / 2)
        answers.clear()
        watched = _percent_of_a_core(process, seconds, lambda s: page.wait_for_timeout(1000 * s))
        rates = ", ".join(f"{answers[f'/view/{view}'] / seconds:.1f}" for view in _VIEWS)

    print_figures(
        "Dashboard",
        [
            Figure("The monitor alone", quantity(alone, "% of a core")),
            Figure("Added by a dashboard that nobody has open", quantity(unseen - alone, "% of a core")),
            at_most("Added by one open dashboard", watched - alone, TARGET_PERCENT, "% of a core"),
            Figure("Its updates a second: traces, measures, pictures", rates),
        ],
    )


if __name__ == "__main__":
    main()
