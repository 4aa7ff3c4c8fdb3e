"""The microelectrode preset's whole pipeline on 8 channels at 24,414 Hz, through a simulated seizure.

The signal is made beforehand and given to a Detector in blocks of 20 ms, as fast as it takes them. The
backlog is what the same times would have left waiting, had the blocks come in real time.
"""

import argparse
import sys
import time
from collections.abc import Sequence

import numpy as np

from benchmarks.measuring import Figure, at_least, at_most, print_figures, quantity
from streamrec import Detector
from streamrec.detection.compiling import prepare_kernels
from streamrec.detection.settings import load_config
from streamrec.sources.simulated import open_scenario

BLOCK_S = 0.02
SETTLING_S = 0.1  # More than the resampler's delay and one hop, after the first window's length.


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.microelectrode", description=__doc__)
    parser.add_argument("--start", type=float, default=0, help="seconds into the scenario; it has 120")
    parser.add_argument("--seconds", type=float, default=120, help="of signal")
    options = parser.parse_args(arguments)
    recording, config = open_scenario("sim://microelectrode"), load_config("microelectrode")
    seconds = min(options.seconds, recording.duration_s - options.start)
    if options.start < 0 or seconds < 5:
        parser.error("choose at least 5 seconds within the scenario")

    fs, labels = recording.info.fs, recording.info.labels
    x = np.concatenate([block.samples for block in recording.blocks()])
    x = x[round(options.start * fs) :][: round(seconds * fs)]
    prepare_kernels([config])
    detector, size = Detector(fs, labels, config), round(BLOCK_S * fs)
    first_t = config.measures["recurrence"].window_s + SETTLING_S

    times, alerts, windows = [], [], 0
    cpu_start = time.process_time()
    for start in range(0, len(x), size):
        began = time.perf_counter()
        alerts += detector.update(x[start : start + size])
        times.append(time.perf_counter() - began)
        due = (reading for reading in detector.readings if reading.t > first_t)
        windows += sum(int(np.isfinite(reading.values["recurrence.det"]).sum()) for reading in due)
    cpu = time.process_time() - cpu_start

    backlog = worst = 0.0
    for taken in times:
        backlog = max(0.0, backlog - size / fs) + taken
        worst = max(worst, backlog)
    per_second = round(1 / BLOCK_S)
    slowest = np.convolve(times, np.ones(per_second), "valid").max() / (per_second * size / fs)
    expected = len(labels) * (int(detector.t / config.hop_s) - int(first_t / config.hop_s))
    starts = [f"{a.kind} at {options.start + a.t:.1f} s" for a in alerts if a.phase == "start"]
    onsets = [f"{note.onset:g} s" for note in recording.annotations if note.text == "seizure"]
    print_figures(
        f"Microelectrode preset: {len(labels)} channels at {fs:,g} Hz, {seconds:g} s",
        [
            at_least("speed", seconds / sum(times), 1, "times real time"),
            Figure("speed in the slowest second", quantity(1 / slowest, "times real time")),
            Figure("cores used in real time", quantity(cpu / seconds)),
            Figure("longest backlog", quantity(worst * 1e3, "ms")),
            Figure("RQA windows", f"{windows:,}"),
            at_most("windows skipped", expected - windows, 0),
            Figure(f"alerts; the seizure starts at {', '.join(onsets)}", ", ".join(starts) or "none"),
        ],
    )
    if windows != expected:
        sys.exit(f"There are {windows} windows where {expected} are due.")


if __name__ == "__main__":
    main()
