"""``streamrec calibrate``."""

import logging
import math
from pathlib import Path
from typing import Annotated

import typer

from streamrec.cli.batch_options import JobsOption, SchedulerOption
from streamrec.cli.options import (
    ChannelsOption,
    ConfigOption,
    FsOption,
    LabelsOption,
    UnitOption,
    channel_list,
    label_list,
)
from streamrec.errors import InputError

log = logging.getLogger(__name__)


def calibrate(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="One subject's recordings, or folders of them.")
    ],
    false_alarms: Annotated[
        float, typer.Option(metavar="PER_DAY", help="The most false alarms a day that you will accept.")
    ] = 3.0,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Where to write the config. By default, stdout."),
    ] = None,
    events: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An events file of seizures, added to the recordings' labels."),
    ] = None,
    config: ConfigOption = "scalp",
    channels: ChannelsOption = None,
    labels: LabelsOption = None,
    fs: FsOption = None,
    unit: UnitOption = None,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
) -> None:
    """Fit the thresholds to one subject, and write a config.

    Whatever is not labelled as a seizure is taken to be seizure-free.
    """
    from streamrec.detection.settings import load_config
    from streamrec.evaluation import calibration, calibration_text
    from streamrec.evaluation.scoring import timescoring
    from streamrec.evaluation.sweep import Sweep, Swept, ladder
    from streamrec.offline.batch import log_remarks, refuse_failures, run_batch
    from streamrec.offline.inputs import Reader, find_inputs
    from streamrec.offline.labels.lookup import check_placed, count_seizures
    from streamrec.runtime.atomic_files import write_whole

    if not 0 < false_alarms < math.inf:
        raise InputError(f"--false-alarms is a number a day above 0, not {false_alarms:g}.")
    timescoring()
    loaded = load_config(config)
    calibration.check_tunable(loaded)
    items, reader = find_inputs(files), Reader(channel_list(channels), fs, unit, label_list(labels))
    calibration_text.check_destination(out)
    marked = count_seizures(events) if events else 0
    tried = ladder(loaded.sensitivity, octaves=2, steps=5)
    table, shared, alone = loaded.to_table(), events.absolute() if events else None, len(items) == 1
    tasks = [
        Sweep(
            item, table, reader, tried, warnings=False, assume_seizure_free=True, events=shared, alone=alone
        )
        for item in items
    ]
    outcomes = run_batch(tasks, jobs=jobs, scheduler=scheduler, on_result=log_remarks)

    recordings = [outcome for outcome in outcomes if isinstance(outcome, Swept)]
    if recordings:
        if events:
            check_placed(events, marked, sum(recording.placed for recording in recordings))
        rungs = calibration.rungs_of([recording.trials for recording in recordings])
        fit = calibration.fit(rungs, false_alarms, loaded.sensitivity)
        log.info("%s\n\n%s", calibration_text.ladder_text(fit), fit.summary())
        for caution in fit.cautions:
            log.warning("%s", caution)
        text = calibration_text.config_text(loaded, fit, false_alarms)
        if out:
            write_whole(out, text.encode())
            log.info("Wrote %s. Use it with: streamrec monitor SOURCE --config %s", out, out)
        else:
            print(text, end="", flush=True)
    refuse_failures(tasks, outcomes, "The fit leaves them out." if recordings else "Nothing is left to fit.")
