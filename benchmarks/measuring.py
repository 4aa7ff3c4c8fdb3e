"""Timing, and the table of figure, target and verdict that every benchmark prints."""

import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from statistics import median

DATA_HELP = 'the folder of recordings, laid out as in docs/experiments.md under "Public data"'


@dataclass(frozen=True)
class Figure:
    """One row of a benchmark's table. ``met`` is None for a figure with no target."""

    name: str
    value: str
    target: str = ""
    met: bool | None = None


def at_least(name: str, value: float, target: float, unit: str = "") -> Figure:
    """A figure that should reach ``target``."""
    return Figure(name, quantity(value, unit), f"at least {quantity(target, unit)}", bool(value >= target))


def at_most(name: str, value: float, target: float, unit: str = "") -> Figure:
    """A figure that should not pass ``target``."""
    return Figure(name, quantity(value, unit), f"at most {quantity(target, unit)}", bool(value <= target))


def quantity(value: float, unit: str = "") -> str:
    """Three significant digits, or the whole number from 100 up, and the unit."""
    return f"{value:,.0f} {unit}".strip() if abs(value) >= 100 else f"{value:.3g} {unit}".strip()


def cpu_seconds(work: Callable[[], object], *, repeats: int = 3, warm_up: bool = True) -> float:
    """The median CPU time of ``work()``, summed over all of this process's threads."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return median(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table and an empty line."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def print_figures(title: str, figures: Iterable[Figure]) -> None:
    """Print a heading, and each figure beside its target."""
    verdict = {True: "met", False: "**missed**", None: ""}
    print(f"## {title}\n")
    print_table(
        ("figure", "measured", "target", "verdict"),
        [(figure.name, figure.value, figure.target, verdict[figure.met]) for figure in figures],
    )


def hardware() -> str:
    """One line that names the processor, the cores this process may use, and the versions that matter."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = models[0] if models else platform.processor() or platform.machine()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    from llvmlite.binding import get_host_cpu_name

    return (
        f"{processor} ({get_host_cpu_name()}), {cores} cores, {platform.system()} {platform.machine()}; "
        f"Python {platform.python_version()}, NumPy {version('numpy')}, numba {version('numba')}"
    )
