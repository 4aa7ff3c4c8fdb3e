"""A calibration as the user gets it: the table of what was tried, and the config."""

import textwrap
from pathlib import Path

from streamrec.detection.settings import Config
from streamrec.errors import InputError, require
from streamrec.evaluation.calibration import Fit
from streamrec.evaluation.results_text import table
from streamrec.runtime.atomic_files import check_writable
from streamrec.version import __version__

_MADE_BY = "Written by streamrec calibrate"


def check_destination(out: Path | None) -> None:
    """Refuse, before the long work, a config that could not be written, or only over someone's own file."""
    require("tomli_w", "evaluate", "Writing a config")
    if out is None:
        return
    check_writable(out)
    try:
        with out.open("rb") as file:
            head = file.read(100)
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"Cannot use {out}: {error.strerror}. Pass another --out.") from None
    if head and _MADE_BY.encode() not in head:
        raise InputError(f"{out} exists, and calibrate did not write it. Pass another --out, or remove it.")


def ladder_text(fit: Fit) -> str:
    """What each sensitivity gave."""
    rows = [
        [
            f"{rung.sensitivity:g}",
            f"{rung.found}/{rung.seizures}",
            str(rung.false_alarms),
            f"{rung.rate:.1f}",
            "<- chosen" * (rung is fit.chosen),
        ]
        for rung in fit.rungs
    ]
    return table(["sensitivity", "found", "false", "FA/day", ""], rows)


def config_text(config: Config, fit: Fit, wanted: float) -> str:
    """The whole config with the fitted sensitivity, under a comment that says how it was found."""
    notes = [f"{_MADE_BY} {__version__} for at most {wanted:g} false alarms a day.", fit.summary()]
    lines = [f"# {line}" for note in notes + fit.cautions for line in textwrap.wrap(note, 98)]
    fitted = config.model_copy(update={"sensitivity": fit.chosen.sensitivity})
    body: str = require("tomli_w", "evaluate", "Writing a config").dumps(fitted.to_table())
    return "\n".join([*lines, "", body])
