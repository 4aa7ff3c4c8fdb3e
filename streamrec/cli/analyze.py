"""``streamrec analyze``."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamrec.cli.batch_options import JobsOption, SchedulerOption
from streamrec.cli.options import (
    ChannelsOption,
    ConfigOption,
    FsOption,
    LabelsOption,
    SensitivityOption,
    UnitOption,
    channel_list,
    label_list,
)
from streamrec.text import printable, user_path

if TYPE_CHECKING:
    from streamrec.offline.analysis import Analysed
    from streamrec.offline.tasks import Task

log = logging.getLogger(__name__)


def analyze(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="Recordings, folders of them, or sim://SCENARIO.")
    ],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for the results.")],
    features: Annotated[bool, typer.Option("--features", help="Also write every measure over time.")] = False,
    report: Annotated[bool, typer.Option("--report", help="Also write a page with the traces.")] = False,
    config: ConfigOption = "scalp",
    sensitivity: SensitivityOption = None,
    channels: ChannelsOption = None,
    labels: LabelsOption = None,
    fs: FsOption = None,
    unit: UnitOption = None,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
) -> None:
    """Look for seizures in recordings.

    Writes STEM_alerts.jsonl and STEM_events.tsv for each, and on request STEM_features.csv and
    STEM_report.html. A second run skips the recordings that are finished.
    """
    from streamrec.detection.settings import load_config
    from streamrec.offline.analysis import Analysis, Render
    from streamrec.offline.batch import log_remarks, refuse_failures, run_batch
    from streamrec.offline.inputs import Reader, find_inputs
    from streamrec.offline.naming import output_bases
    from streamrec.offline.stamp import FOLDER
    from streamrec.runtime.atomic_files import check_writable

    render: Render | None = None
    if report:
        from streamrec.report.page import render_report

        render = render_report

    table = load_config(config, sensitivity=sensitivity).to_table()
    items, reader = find_inputs(files), Reader(channel_list(channels), fs, unit, label_list(labels))
    folder = user_path(out).absolute()
    check_writable(folder / FOLDER / "stamp")
    tasks = [
        Analysis(item, base, table, reader, features, render)
        for item, base in zip(items, output_bases(items, folder), strict=True)
    ]

    def tell(task: "Task[Analysed]", result: "Analysed") -> None:
        log_remarks(task, result)
        counts = {"ictal": 0, "preictal": 0} | result.counts
        found = ", ".join(f"{count} {kind}" for kind, count in counts.items())
        place = f"{out / result.base.relative_to(folder)}_*" + " (already done)" * result.skipped
        print(printable(f"{task.item.name}: {found} -> {place}"), flush=True)

    try:
        outcomes = run_batch(tasks, jobs=jobs, scheduler=scheduler, on_result=tell)
    except KeyboardInterrupt:
        log.warning("Stopped. The finished recordings are kept: run the same command to go on.")
        raise
    refuse_failures(tasks, outcomes, "Mend them and run the same command: what is finished is skipped.")
