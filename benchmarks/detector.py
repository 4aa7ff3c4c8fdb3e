"""The scalp preset on real EEG: beside band power, in ablation, and leaving one subject out."""

import argparse
import csv
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks import detector_variants as variants
from benchmarks.measuring import print_table
from streamrec import open_recording
from streamrec.detection.decider import Decider
from streamrec.detection.measurer import Measurer
from streamrec.detection.settings import ConfigLike, load_config
from streamrec.episode import episodes_of
from streamrec.evaluation.scoring import Score, pooled, score
from streamrec.evaluation.sweep import Trial
from streamrec.offline.inputs import find_inputs
from streamrec.offline.labels.lookup import find_labels

DEFAULT = "`scalp`"
YARDSTICK = "`band-power`"
HEADER = ("", "continuous: found", "false alarms a day", "median delay", "spliced: found", "false alarms")


def is_spliced(path: Path) -> bool:
    return path.parent.name == "spliced"


def scores(path: Path, configs: Mapping[str, ConfigLike]) -> dict[str, Score]:
    """One recording under configs that share their measures."""
    recording, loaded = open_recording(path), {name: load_config(config) for name, config in configs.items()}
    labels = find_labels(find_inputs([str(path)])[0], recording)
    measurer = Measurer(recording.info, next(iter(loaded.values())))
    readings = [
        reading for block in recording.blocks() for reading in measurer.update(block.samples, block.index)
    ]
    seconds, found = recording.duration_s, {}
    for name, config in loaded.items():
        decider = Decider(recording.info, config)
        alerts = [alert for reading in readings for alert in decider.update(reading)] + decider.finish(
            seconds, ""
        )
        trial = Trial(labels.seizures, episodes_of(alerts, "ictal"), [], seconds, seconds, seconds)
        found[name] = score(trial, after_onset=is_spliced(path))
    return found


def all_scores(path: Path) -> dict[str, Score]:
    changed = variants.ablations() | variants.neighbours() | variants.sensitivities()
    return scores(path, {DEFAULT: variants.default(), **changed}) | scores(path, {YARDSTICK: "band-power"})


def row(name: str, by_path: Mapping[Path, Score]) -> Sequence[object]:
    whole, cut = (
        pooled([s for p, s in by_path.items() if is_spliced(p) == which]) for which in (False, True)
    )
    return (
        name,
        f"{whole['found']}/{whole['seizures']}",
        f"{whole['false_alarms_per_day']:.1f}",
        "-" if whole["median_delay_s"] is None else f"{whole['median_delay_s']:.1f} s",
        f"{cut['found']}/{cut['seizures']}",
        cut["false_alarms"],
    )


def left_out(results: Mapping[Path, Mapping[str, Score]], subjects: Mapping[Path, str]) -> dict[Path, Score]:
    """Each subject under the neighbour that makes the fewest errors on the others, then the soonest."""

    def cost(name: str, subject: str) -> tuple[int, float]:
        others = pooled([by_name[name] for path, by_name in results.items() if subjects[path] != subject])
        return others["seizures"] - others["found"] + others["false_alarms"], others["median_delay_s"]

    candidates = [DEFAULT, *variants.neighbours()]
    chosen = {subject: min(candidates, key=lambda name: cost(name, subject)) for subject in subjects.values()}
    return {path: by_name[chosen[subjects[path]]] for path, by_name in results.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/eeg"), help="holds manifest.tsv")
    parser.add_argument("--jobs", type=int, default=None)
    options = parser.parse_args()
    manifest = options.data / "manifest.tsv"
    if not manifest.is_file():
        parser.error(f"{manifest} is missing. Pass the folder of recordings with --data.")
    with manifest.open(encoding="utf-8") as lines:
        listed = {
            options.data / entry["file"]: entry["subject"] for entry in csv.DictReader(lines, delimiter="\t")
        }
    subjects = {path: subject for path, subject in listed.items() if path.suffix == ".edf"}
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        results = dict(zip(subjects, pool.map(all_scores, subjects), strict=True))

    sections = {
        "Presets": [DEFAULT, YARDSTICK],
        "The knob": variants.sensitivities(),
        "Ablation": variants.ablations(),
        "Plateau": variants.neighbours(),
    }
    for title, names in sections.items():
        print(f"## {title}\n")
        print_table(
            HEADER, [row(name, {path: found[name] for path, found in results.items()}) for name in names]
        )
    print_table(HEADER, [row("Leaving one subject out", left_out(results, subjects))])


if __name__ == "__main__":
    main()
