"""A calibration as the user gets it: the table of what was tried, and the config."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from streamrec import bundled
from streamrec.detection.subjects import SubjectList
from streamrec.errors import InputError, require
from streamrec.evaluation.calibration import Fit
from streamrec.evaluation.results_text import table
from streamrec.evaluation.sweep import SubjectTrials
from streamrec.runtime.atomic_files import check_writable
from streamrec.text import absolute, printable
from streamrec.version import __version__

_MADE_BY = "Written by streamrec"


def check_destination(out: Path | None, command: str) -> None:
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
    if head and f"{_MADE_BY} {command}".encode() not in head:
        raise InputError(f"{out} exists, and {command} did not write it. Pass another --out, or remove it.")


def ladder_text(fit: Fit) -> str:
    """What each sensitivity gave."""
    rows = [
        [
            f"{setting.sensitivity:g}",
            f"{setting.found}/{setting.seizures}",
            str(setting.false_alarms),
            f"{setting.rate:.1f}",
            "<- chosen" * (setting is fit.chosen),
        ]
        for setting in fit.settings
    ]
    return table(["sensitivity", "found", "false", "FA/day", ""], rows)


def config_text(wanted: SubjectList, fits: Sequence[tuple[SubjectTrials, Fit | None]], per_day: float) -> str:
    """The whole config with each fitted sensitivity, under a comment that says how they were found."""
    notes = [f"{_MADE_BY} calibrate {__version__} for at most {per_day:g} false alarms a day."]
    config = wanted.config.to_table()
    for own, fit in fits:
        # A subject that could not be fitted is listed too, or the new config would leave it unwatched.
        entry, whose = _entry_of(own, config, wanted), f"{printable(own.name)}: " if fits[1:] else ""
        notes += [whose + fit.summary(), *fit.cautions] if fit else [f"{whose}Not fitted."]
        if fit:
            entry["sensitivity"] = fit.chosen.sensitivity
    _make_absolute(config)
    lines = [f"# {line}" for note in notes for line in textwrap.wrap(note, 98)]
    body: str = require("tomli_w", "evaluate", "Writing a config").dumps(config)
    return "\n".join([*lines, "", body])


def _entry_of(own: SubjectTrials, config: dict[str, Any], wanted: SubjectList) -> dict[str, Any]:
    """The table of ``config`` that sets a subject's sensitivity. One that ``--per-channel`` made is added."""
    subject = own.subject
    holder: dict[str, Any] = config if subject.entry is None else config["streams"][subject.entry]
    if not (subject.name and subject.listed):
        return holder
    inherited = () if subject.entry is None else wanted.listed(wanted.config.streams[subject.entry])
    entries: list[dict[str, Any]] = holder.setdefault(
        "subjects", [each.model_dump(mode="json", exclude_none=True) for each in inherited]
    )
    if not any(entry["name"] == subject.name for entry in entries):
        group = {"group": subject.group} if subject.group else {}
        entries.append({"name": subject.name, "channels": list(own.channels), **group})
    return next(entry for entry in entries if entry["name"] == subject.name)


def _make_absolute(table: dict[str, Any]) -> None:
    """The new config may be kept in another folder than the one that its paths start from."""
    for entry in [*table.get("streams", ()), *table.get("subjects", ())]:
        for key in entry.keys() & {"source", "config"}:
            if key == "source" or entry[key] not in bundled.presets():
                entry[key] = absolute(entry[key])
        _make_absolute(entry)
