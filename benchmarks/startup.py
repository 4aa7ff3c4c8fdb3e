"""From the command to a monitor that is ready, and to --help."""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.measuring import Figure, at_most, hardware, print_figures, quantity
from benchmarks.rig import environment
from tests.brokers import free_port


def seconds_until(words: str, *arguments: str, empty_cache: bool = False) -> float:
    """How long ``streamrec ARGUMENTS`` takes to print ``words``."""
    with TemporaryDirectory() as folder:
        env = environment(Path(folder))
        if empty_cache:
            env["NUMBA_CACHE_DIR"] = str(Path(folder) / "kernels")
        command = [sys.executable, "-m", "streamrec", *arguments]
        began = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=env, text=True
        ) as child:
            said = any(words in line for line in child.stdout or ())
            seconds = time.perf_counter() - began
            child.kill()
    if not said:
        raise RuntimeError(f"streamrec {' '.join(arguments)} ended without saying {words!r}.")
    return seconds


def main(arguments: list[str] | None = None) -> None:
    """Print the median of some starts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--cached-only", action="store_true", help="leave out the first compile")
    options = parser.parse_args(arguments)

    def usual_s(words: str, *command: str) -> float:
        seconds_until(words, *command)
        return median(seconds_until(words, *command) for _ in range(options.repeats))

    broker = f"mqtt://127.0.0.1:{free_port()}"
    mqtt = ("monitor", f"{broker}/eeg", "--alerts", f"{broker}/alerts")
    lsl = ("monitor", "lsl://absent")
    figures = [
        at_most("--help", usual_s("subscribe", "--help"), 0.5, "s"),
        at_most("Ready, MQTT in and out", usual_s("is ready", *mqtt), 3, "s"),
        at_most("Ready, LSL in", usual_s("is ready", *lsl), 3, "s"),
        at_most(
            "Ready, with the dashboard", usual_s("is ready", *lsl, "--web-address", "127.0.0.1:0"), 3, "s"
        ),
    ]
    if not options.cached_only:
        first_s = seconds_until("is ready", *lsl, empty_cache=True)
        demo_s = seconds_until('"kind": "ictal"', "demo", empty_cache=True)
        figures += [
            Figure("Ready, with the first compile", quantity(first_s, "s")),
            at_most("The demo's seizure alert, with the first compile", demo_s, 60, "s"),
        ]
    print(hardware(), end="\n\n")
    print_figures("Start-up", figures)


if __name__ == "__main__":
    main()
