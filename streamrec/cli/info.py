"""``streamrec info``: what would be analysed in a recording."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamrec.cli.options import (
    ChannelsOption,
    FsOption,
    JsonOption,
    LabelsOption,
    UnitOption,
    channel_list,
    label_list,
)
from streamrec.text import printable

if TYPE_CHECKING:
    from streamrec.sources.recording import Recording

INFO_SCHEMA = 1


def info(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A recording, or sim://SCENARIO.")],
    channels: ChannelsOption = None,
    labels: LabelsOption = None,
    fs: FsOption = None,
    unit: UnitOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what would be analysed in a recording, and what is skipped and why."""
    from streamrec.channels import left_out
    from streamrec.sources.files import open_recording

    recording = open_recording(
        file, channels=channel_list(channels), fs=fs, unit=unit, labels=label_list(labels)
    )
    facts = _facts(recording)
    if as_json:
        print(json.dumps(facts))
        return
    for heading, text in _lines(facts, left_out(recording.skipped)):
        print(f"{heading:<12}{printable(text)}")


def _facts(recording: "Recording") -> dict[str, Any]:
    from streamrec.alert import iso_time

    start = recording.info.start_time
    return {
        "schema": INFO_SCHEMA,
        "name": recording.info.name,
        "fs": recording.info.fs,
        "samples": recording.samples,
        "duration_s": recording.duration_s,
        "channels": list(recording.info.labels),
        "unit": recording.info.unit,
        "start_time": start and iso_time(start.timestamp()),
        "annotations": len(recording.annotations),
        "skipped": [{"label": channel.label, "reason": channel.reason} for channel in recording.skipped],
        "notes": list(recording.notes),
    }


def _lines(facts: dict[str, Any], skipped: list[str]) -> list[tuple[str, str]]:
    start = facts["start_time"]
    return [
        ("name", facts["name"]),
        ("rate", f"{facts['fs']:g} Hz"),
        ("samples", f"{facts['samples']} in {facts['duration_s']:g} s"),
        ("channels", f"{len(facts['channels'])}: {', '.join(facts['channels'])}"),
        ("unit", facts["unit"] or "unknown"),
        ("start", f"{start} (the file's clock, taken as UTC)" if start else "unknown"),
        ("annotations", str(facts["annotations"])),
        *(("skipped", phrase) for phrase in skipped),
        *(("note", note) for note in facts["notes"]),
    ]
