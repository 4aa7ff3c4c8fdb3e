"""The memory that ``streamrec analyze`` takes for a long EDF file, with every output asked for."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import edfio
import numpy as np

from benchmarks.measuring import Figure, at_most, print_figures, quantity
from streamrec.detection.detector import compile_kernels
from streamrec.sources.simulated import open_scenario

TILE_S = 600
# A child's peak starts from its parent's size, so a small process in between does the measuring.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "use = resource.getrusage(resource.RUSAGE_CHILDREN); print(use.ru_maxrss, use.ru_utime + use.ru_stime)"
)


def write_tiled(path: Path, tiles: int) -> None:
    """Ten simulated minutes of 19 channels at 256 Hz, ``tiles`` times over."""
    patient = open_scenario(f"sim://seizure-free?duration_s={TILE_S}")
    samples = np.concatenate([block.samples for block in patient.blocks()]).astype(np.float64)
    signals = [
        edfio.EdfSignal(column, patient.info.fs, label=label, physical_dimension="uV")
        for label, column in zip(patient.info.labels, samples.T, strict=True)
    ]
    whole, header = edfio.Edf(signals, data_record_duration=1).to_bytes(), 256 * (len(signals) + 1)
    with path.open("wb") as file:
        # Bytes 236 to 244 of the header count the records.
        file.write(whole[:236] + f"{tiles * TILE_S:<8}".encode() + whole[244:header])
        for _ in range(tiles):
            file.write(whole[header:])


def analyze(tiles: int) -> tuple[float, float]:
    """The peak resident memory in MB, and the CPU seconds, of one run."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.edf")
        write_tiled(path, tiles)
        command = [sys.executable, "-m", "streamrec", "analyze", os.fspath(path), "--out", folder]
        report = subprocess.check_output([sys.executable, "-c", _MEASURE, *command, "--features", "--report"])
    peak, seconds = map(float, report.split())
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24, help="the length of the longer file")
    tiles = max(2, round(parser.parse_args().hours * 3600 / TILE_S))
    compile_kernels("scalp")
    shorter = max(1, tiles // 10)
    (short_mb, _), (long_mb, seconds) = analyze(shorter), analyze(tiles)
    print_figures(
        "analyze --features --report, 19 channels at 256 Hz",
        [
            Figure(f"Peak memory, {shorter * TILE_S / 3600:.3g} h", quantity(short_mb, "MB")),
            at_most(f"Peak memory, {tiles * TILE_S / 3600:.3g} h", long_mb, 500, "MB"),
            Figure("Speed, by CPU time", quantity(tiles * TILE_S / seconds, "times real time")),
        ],
    )


if __name__ == "__main__":
    main()
