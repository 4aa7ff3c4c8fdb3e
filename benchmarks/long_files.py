"""Peak memory of `streamrec analyze` on long EDF, BDF and text recordings, and on a tenth of each."""

import argparse
import io
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import edfio
import numpy as np
from numpy.typing import NDArray

from benchmarks.measuring import Figure, at_most, print_figures, quantity
from streamrec.sources.files import open_recording

SCENARIO = "sim://seizure-free"
LOOP_S = 120
TARGET_MB = 500
TARGET_GROWTH = 1.1
EVERY_OUTPUT = ("--features", "--report")

# A process inherits its parent's peak, so a small one stands between this one and the command.
_LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Loop:
    """Two minutes of a simulated patient, written over and over."""

    def __init__(self) -> None:
        recording = open_recording(SCENARIO)
        self.labels, self.fs = recording.info.labels, int(recording.info.fs)
        samples = np.concatenate([block.samples for block in recording.blocks()])
        self.samples: NDArray[np.float64] = samples[: LOOP_S * self.fs].astype(np.float64)

    def write_edf(self, path: Path, repeats: int) -> None:
        """EDF+ or BDF+ would need a time in each record, so these are the plain formats."""
        kind, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
        channels = zip(self.labels, self.samples.T, strict=True)
        signals: list[Any] = [signal(x, self.fs, label=name, physical_dimension="uV") for name, x in channels]
        once = kind(signals)
        data, size = once.to_bytes(), once.bytes_in_header_record
        with path.open("wb") as file:
            file.write(data[:236] + b"%-8d" % (repeats * once.num_data_records) + data[244:size])
            file.writelines(data[size:] for _ in range(repeats))

    def write_text(self, path: Path, repeats: int) -> None:
        """CSV with a time column."""
        np.savetxt(text := io.StringIO(), self.samples, fmt="%.1f", delimiter=",")
        rows = text.getvalue().splitlines()
        with path.open("w", encoding="utf-8") as file:
            print("time", *self.labels, sep=",", file=file)
            for first in range(0, repeats * len(rows), len(rows)):
                file.writelines(f"{n / self.fs:.6f},{row}\n" for n, row in enumerate(rows, first))


def peak_mb(
    path: Path, write: Callable[[Path, int], None], hours: float, *options: str
) -> tuple[float, float]:
    """The peak resident memory of analysing that many hours, and the size of the file, in MB."""
    write(path, max(round(hours * 3600 / LOOP_S), 1))
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "streamrec", "analyze", str(path), "--out", out, *options]
        peak = int(subprocess.check_output([sys.executable, "-c", _LAUNCHER, *command]))
    size = path.stat().st_size
    path.unlink()
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6, size / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24, help="the length of each long recording")
    parser.add_argument("--formats", nargs="+", choices=("edf", "bdf", "csv"), default=("edf", "bdf", "csv"))
    parser.add_argument("--folder", type=Path, help="where to write them; 24 h of CSV take 2.4 GB")
    arguments = parser.parse_args()

    loop, figures, hours = Loop(), list[Figure](), arguments.hours
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        # Compiling the kernels takes memory once, and is no part of reading.
        peak_mb(Path(folder, "warm-up.edf"), loop.write_edf, 0, *EVERY_OUTPUT)
        for suffix in arguments.formats:
            path, write = (
                Path(folder, f"long.{suffix}"),
                loop.write_text if suffix == "csv" else loop.write_edf,
            )
            (short, _), (long, size) = peak_mb(path, write, hours / 10), peak_mb(path, write, hours)
            name = f"{suffix.upper()}, {hours:g} h"
            figures += [
                at_most(f"{name} ({quantity(size, 'MB')}): peak memory", long, TARGET_MB, "MB"),
                at_most(f"{name}: against a tenth of the length", long / short, TARGET_GROWTH, "times"),
            ]
            if suffix == "edf":
                peak, _ = peak_mb(path, write, hours, *EVERY_OUTPUT)
                figures.append(
                    at_most(f"{name}, with features and report: peak memory", peak, TARGET_MB, "MB")
                )
    print_figures(f"Long files: {len(loop.labels)} channels at {loop.fs} Hz", figures)


if __name__ == "__main__":
    main()
