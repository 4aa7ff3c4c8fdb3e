"""How much sooner `streamrec learn` alerts than the preset, on real recordings that it has not seen.

Each recording is left out in turn. The command learns from the subject's others, and the config that it
writes is run on the one left out, as a user would. The figures do not depend on the machine.
"""

import argparse
import contextlib
import io
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from benchmarks.measuring import Figure, at_most, print_figures, print_table, quantity
from streamrec.cli import app
from streamrec.evaluation.scoring import EARLY_AFTER_S, EARLY_BEFORE_S
from streamrec.offline.labels.events_file import read_events
from streamrec.sources.files import open_recording

# Files, preset, and the share of the preset's time that is the target.
SUBJECTS = (("mouse_lfp_*", "scalp", 60), ("mouse_lfp_*", "rodent", 60), ("siena_PN00-*", "scalp", None))


def command(*words: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        app(list(map(str, words)), standalone_mode=False)


def raised(path: Path, config: object, out: Path) -> list[tuple[float, str]]:
    """When each early and ictal episode of the recording was raised, and its kind."""
    command("analyze", path, "--config", config, "--out", out)
    alerts = map(json.loads, (out / f"{path.stem}_alerts.jsonl").read_text().splitlines())
    return [(a["t"], a["kind"]) for a in alerts if a["phase"] == "start" and a["kind"] in {"early", "ictal"}]


def compare(paths: Sequence[Path], preset: str, target: float | None, work: Path) -> list[Figure]:
    """Print each seizure's delays, and give the subject's figures."""
    rows, false, background_s = [], 0, 0.0
    for path in paths:
        learnt = work / f"{path.stem}.toml"
        command("learn", *(other for other in paths if other != path), "--config", preset, "--out", learnt)
        before, after = raised(path, preset, work / "preset"), raised(path, learnt, work / "learnt")
        events = read_events(path.with_name(f"{path.stem}_events.tsv"))
        seizures = [(e.annotation.onset, e.annotation.onset + e.annotation.duration) for e in events]
        for onset, end in seizures:
            delays = (
                min((t - onset for t, _ in alerts if onset - EARLY_BEFORE_S <= t <= end), default=None)
                for alerts in (before, after, [alert for alert in after if alert[1] == "early"])
            )
            rows.append((f"{path.stem} at {onset:g} s", *delays))
        near = [(onset - EARLY_BEFORE_S, end + EARLY_AFTER_S) for onset, end in seizures]
        false += sum(kind == "early" and not any(a <= t <= b for a, b in near) for t, kind in after)
        length = open_recording(str(path)).duration_s
        background_s += length - sum(min(b, length) - a for a, b in near)
    header = ("seizure", f"`{preset}`, s", "first alert with `learn`, s", "early alert, s")
    print_table(header, [["missed" if cell is None else cell for cell in row] for row in rows])
    both = [(old, new) for _, old, new, _ in rows if old is not None and new is not None]
    share = 100 * median(new for _, new in both) / median(old for old, _ in both)
    name = f"median first alert, of the preset's, on the {len(both)} seizures that both find"
    return [
        at_most(name, share, target, "%") if target else Figure(name, quantity(share, "%")),
        Figure(
            "false early alerts an hour",
            f"{false * 3600 / background_s:.1f} ({false} in {background_s / 60:.0f} min)",
        ),
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.learning", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/eeg/continuous"))
    folder = parser.parse_args(arguments).folder
    for pattern, preset, target in SUBJECTS:
        if len(paths := sorted(folder.glob(f"{pattern}.edf"))) < 2:
            parser.error(f"{folder} lacks the recordings {pattern}.edf. Name the folder that has them.")
        with tempfile.TemporaryDirectory() as work:
            print_figures(f"Learning {pattern} from `{preset}`", compare(paths, preset, target, Path(work)))


if __name__ == "__main__":
    main()
