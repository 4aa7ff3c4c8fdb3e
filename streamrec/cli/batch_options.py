"""The options of the commands that work through many recordings."""

from typing import Annotated

import typer

JobsOption = Annotated[
    int, typer.Option("--jobs", "-j", min=1, metavar="N", help="How many recordings to work on at once.")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Work on the Dask cluster of this scheduler, as tcp://HOST:PORT."),
]
