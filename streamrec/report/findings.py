"""What a report lists: each episode, and each labelled seizure that raised no alert."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from streamrec.alert import Alert
from streamrec.episode import Span
from streamrec.sources.recording import Annotation

# The tolerances of SzCORE's event scoring.
_BEFORE_LABEL_S, _AFTER_LABEL_S = 30.0, 60.0
_REPEAT = "A further alert for the same labelled seizure."
_PRIORITY = ("ictal", "prolonged", "missed", "preictal", "signal_bad", "signal_lost", "overload")


@dataclass(frozen=True)
class Finding:
    """An episode, or with the kind ``missed`` and no ``start``, a label.

    Attributes:
        t: When the alert was raised. For a label, a moment some way into it.
        verdict: How it compares with the labels, in words.
        labelled: The onset of the label that it is the first to find.
    """

    kind: str
    onset: float
    t: float
    until: float
    start: Alert | None = None
    end: Alert | None = None
    verdict: str = ""
    labelled: float | None = None

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that the alert names, strongest first."""
        return self.start.channels if self.start else ()

    @property
    def page(self) -> Span:
        """The page of traces: 20 s, or up to 40 s where that holds both the onset and the alert."""
        start = max(0.0, self.onset - 5, self.t - 35)
        return start, max(start + 20, self.t + 5)

    @property
    def moments(self) -> dict[str, float]:
        """When the recurrence pictures are taken."""
        during = "At the alert" if self.start else "In the seizure"
        return {"Before the onset": max(self.onset - 10, self.t - 60), during: self.t}


def findings(
    alerts: Iterable[Alert], labels: Sequence[Annotation] | None, duration_s: float
) -> list[Finding]:
    """In order of time."""
    listed = list(alerts)
    ends = {alert.episode: alert for alert in listed if alert.phase == "end"}
    found, missed = [], dict.fromkeys(labels or ())
    for start in (alert for alert in listed if alert.phase == "start"):
        end = ends.get(start.episode)
        finding = Finding(start.kind, start.onset, start.t, end.t if end else duration_s, start, end)
        if start.kind == "ictal" and labels is not None:
            met = [label for label in labels if _meets(label, finding.onset, finding.until)]
            new = [label for label in met if label in missed]
            if new:
                finding = replace(finding, verdict=_delay(start.t - new[0].onset), labelled=new[0].onset)
            else:
                finding = replace(finding, verdict=_REPEAT if met else "No labelled seizure is near.")
            for label in new:
                missed.pop(label, None)
        found.append(finding)
    for label in missed:
        t, until = label.onset + min(10.0, label.duration / 2), label.onset + label.duration
        found.append(
            Finding("missed", label.onset, t, until, verdict="No alert is near.", labelled=label.onset)
        )
    return sorted(found, key=lambda finding: finding.t)


def foremost(found: Sequence[Finding], count: int) -> list[int]:
    """The positions, in order, of the ``count`` findings that matter most: seizure alerts first."""
    ranks = {kind: rank for rank, kind in enumerate(_PRIORITY)}
    return sorted(sorted(range(len(found)), key=lambda i: ranks.get(found[i].kind, len(ranks)))[:count])


def _meets(label: Annotation, onset: float, until: float) -> bool:
    return onset < label.onset + label.duration + _AFTER_LABEL_S and until > label.onset - _BEFORE_LABEL_S


def _delay(seconds: float) -> str:
    return f"Raised {abs(seconds):.0f} s {'before' if seconds < 0 else 'after'} the labelled onset."
