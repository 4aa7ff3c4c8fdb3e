"""The page that sets a recording's subjects side by side, and leads to the report of each."""

import os
from collections.abc import Sequence
from urllib.parse import quote

from streamrec.offline.stamp import SubjectResult
from streamrec.report.page import page, table, text
from streamrec.text import stream_time

_WIDTH = 1000


def render_index(name: str, subjects: Sequence[SubjectResult]) -> str:
    """One row for each subject, with its seizure alerts on a time line."""
    rows = [
        (
            f'<a href="{quote(os.fsencode(each.stem))}_report.html">{text(each.subject)}</a>',
            text(each.group or ""),
            text(", ".join(each.channels)),
            f"{min(100, int(100 * each.watched_s / (each.duration_s or 1)))}%",
            f'<span class="ictal">{len(each.seizures)}</span>' if each.seizures else "0",
            str(each.counts.get("signal_bad", 0) + each.counts.get("signal_lost", 0)),
            _time_line(each),
        )
        for each in subjects
    ]
    span = f"Seizure alerts, 0 to {stream_time(max(each.duration_s for each in subjects))}"
    group = "Group" if any(each.group for each in subjects) else ""
    header = ("Subject", group, "Channels", "Watched", "Seizure alerts", "Signal faults", span)
    return page(name, f"<h2>{len(subjects)} subjects</h2>\n{table(header, rows)}")


def _time_line(result: SubjectResult) -> str:
    scale = _WIDTH / (result.duration_s or 1)
    # However long the recording, an episode is wide enough to be seen.
    bars = "".join(
        f'<rect x="{onset * scale:.1f}" width="{max(5, (end - onset) * scale):.1f}" height="1">'
        f"<title>{stream_time(onset)} to {stream_time(end)}</title></rect>"
        for onset, end in result.seizures
    )
    return f'<svg class="lane" viewBox="0 0 {_WIDTH} 1" preserveAspectRatio="none">{bars}</svg>'
