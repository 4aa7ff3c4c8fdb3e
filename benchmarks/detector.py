"""The presets on real EEG, and the scalp preset with one thing changed."""

import argparse
import csv
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from benchmarks import detector_variants as variants
from benchmarks.measuring import DATA_HELP, print_table
from streamrec import open_recording
from streamrec.detection.decider import Decider
from streamrec.detection.measurer import Measurer
from streamrec.detection.settings import Config, load_config
from streamrec.detection.subjects import Subject
from streamrec.episode import episodes_of
from streamrec.evaluation.scoring import Score, pooled, score
from streamrec.evaluation.sweep import Trial
from streamrec.offline.inputs import find_inputs
from streamrec.offline.labels.lookup import find_labels
from streamrec.offline.subject_recordings import SubjectRecording

DEFAULT = "scalp"
HEADER = (
    "",
    "folder",
    "hours",
    "watched",
    "found",
    "median delay",
    "false alarms (a day)",
    "warnings (a day)",
)
# The variants run on these folders, which have the seizures.
WITH_SEIZURES = ("continuous", "spliced")


@dataclass(frozen=True)
class Result:
    """One recording under one config. ``warnings`` is None where the config has no pre-ictal rule."""

    score: Score
    warnings: int | None


def results(path: Path, configs: Mapping[str, Config]) -> dict[str, Result]:
    """One recording under configs that agree in their conditioning, and so can share their measures."""
    recording, first = open_recording(path), next(iter(configs.values()))
    labels = find_labels(find_inputs([str(path)])[0], SubjectRecording(recording, Subject(first)))
    measures = {name: table for config in configs.values() for name, table in config.measures.items()}
    measurer = Measurer(recording.info, first.model_copy(update={"measures": measures}))
    deciders = {name: Decider(recording.info, config) for name, config in configs.items()}
    alerts = {name: [] for name in configs}
    for block in recording.blocks():
        for steps in measurer.update(block.samples, block.index):
            for name, decider in deciders.items():
                alerts[name] += decider.update(steps)
    seconds, found = recording.duration_s, {}
    for name, config in configs.items():
        raised = alerts[name] + deciders[name].finish(seconds, "")
        ictal, watched_s = episodes_of(raised, "ictal"), deciders[name].watched_steps * config.hop_s
        trial = Trial(labels.seizures, ictal, [], seconds, seconds, watched_s)
        warns = any(rule.kind == "preictal" for rule in config.rules.values())
        warnings = len(episodes_of(raised, "preictal")) if warns else None
        found[name] = Result(score(trial, after_onset=path.parent.name == "spliced"), warnings)
    return found


def all_results(path: Path, presets: Sequence[str], changed: Sequence[str]) -> dict[str, Result]:
    found, tables = {}, variants.every()
    for preset in presets:
        configs = {preset: load_config(preset)}
        if preset == DEFAULT and path.parent.name in WITH_SEIZURES:
            configs |= {name: variants.without_unused_measures(tables[name]) for name in changed}
        if open_recording(path).info.fs >= configs[preset].conditioning.min_fs_hz:
            found |= results(path, configs)
    return found


def rows(name: str, by_path: Mapping[Path, Result]) -> list[Sequence[object]]:
    """One for each folder."""
    table = []
    for folder in dict.fromkeys(path.parent.name for path in by_path):
        some = [result for path, result in by_path.items() if path.parent.name == folder]
        whole = pooled([result.score for result in some])
        warnings = None if some[0].warnings is None else sum(result.warnings or 0 for result in some)
        table.append(
            (
                name,
                folder,
                f"{whole['hours']:.2f}",
                f"{whole['watched']:.1%}",
                f"{whole['found']}/{whole['seizures']}" if whole["seizures"] else "",
                "" if whole["median_delay_s"] is None else f"{whole['median_delay_s']:.1f} s",
                f"{whole['false_alarms']} ({whole['false_alarms_per_day']:.1f})",
                "" if warnings is None else f"{warnings} ({24 * warnings / whole['hours']:.1f})",
            )
        )
    return table


def left_out(found: Mapping[Path, Mapping[str, Result]], subjects: Mapping[Path, str]) -> dict[Path, Result]:
    """Each subject under the neighbour that makes the fewest errors on the others, then the soonest."""
    found = {path: by_name for path, by_name in found.items() if path.parent.name in WITH_SEIZURES}

    def cost(name: str, subject: str) -> tuple[int, float]:
        others = pooled([by_name[name].score for path, by_name in found.items() if subjects[path] != subject])
        return others["seizures"] - others["found"] + others["false_alarms"], others["median_delay_s"]

    candidates = [DEFAULT, *variants.neighbours()]
    chosen = {subject: min(candidates, key=lambda name: cost(name, subject)) for subject in subjects.values()}
    return {path: by_name[chosen[subjects[path]]] for path, by_name in found.items()}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.detector", description=__doc__)
    parser.add_argument("presets", nargs="*", default=[DEFAULT, "band-power", "spike-wave"])
    parser.add_argument("--variants", nargs="*", help="those whose names hold these words; with none, all")
    parser.add_argument("--data", type=Path, default=Path("data"), help=DATA_HELP)
    parser.add_argument("--jobs", type=int, default=None)
    options = parser.parse_args(arguments)
    manifest = options.data / "manifest.tsv"
    if not manifest.is_file():
        parser.error(f"{manifest} is missing. Give --data {DATA_HELP}.")
    with manifest.open(encoding="utf-8-sig") as lines:
        entries = csv.DictReader(lines, delimiter="\t")
        if not {"file", "subject"} <= set(entries.fieldnames or ()):
            parser.error(f"{manifest} needs the columns file and subject, with tabs between them.")
        listed = {options.data / entry["file"]: entry["subject"] for entry in entries}
    subjects = {path: subject for path, subject in listed.items() if path.suffix == ".edf"}
    if absent := [path for path in subjects if not path.is_file()]:
        parser.error(f"{absent[0]} is missing. Add it, or take its line out of {manifest}.")
    if not subjects:
        parser.error(f"{manifest} lists no EDF file. Add a line for each recording.")
    words = [] if options.variants is None else options.variants or [""]
    changed = [name for name in variants.every() if any(word in name for word in words)]
    work = partial(all_results, presets=options.presets, changed=changed)
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        found = dict(zip(subjects, pool.map(work, subjects), strict=True))

    table = []
    for name in [*options.presets, *changed]:
        table += rows(name, {path: by_name[name] for path, by_name in found.items() if name in by_name})
    if DEFAULT in options.presets and set(variants.neighbours()) <= set(changed):
        table += rows("Leaving one subject out", left_out(found, subjects))
    print_table(HEADER, table)


if __name__ == "__main__":
    main()
