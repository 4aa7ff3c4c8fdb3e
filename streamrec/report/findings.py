"""What a report lists: each episode, and each labelled seizure that raised no alert."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from streamrec.alert import Alert
from streamrec.episode import Episode, Span, episodes_of
from streamrec.evaluation.scoring import Score, score
from streamrec.evaluation.sweep import Trial
from streamrec.sources.recording import Annotation

_PRIORITY = ("ictal", "prolonged", "missed", "preictal", "signal_bad", "signal_lost", "overload", "early")


@dataclass(frozen=True, kw_only=True)
class Finding(Episode):
    """An episode, or a labelled seizure that was missed: that has the kind ``missed`` and no alerts.

    Attributes:
        verdict: How it compares with the labels, in words.
        labelled: The onset of the label that it is the first to find.
    """

    kind: str
    verdict: str = ""
    labelled: float | None = None

    @property
    def page(self) -> Span:
        """The page of traces: 20 s, or up to 40 s where that holds both the onset and the alert."""
        start = max(0.0, self.onset - 5, self.t - 35)
        return start, max(start + 20, self.t + 5)

    @property
    def moments(self) -> dict[str, float]:
        """When the recurrence pictures are taken."""
        during = "At the alert" if self.start_alert else "In the seizure"
        return {"Before the onset": max(self.onset - 10, self.t - 60), during: self.t}


def findings(
    alerts: Iterable[Alert], labels: Sequence[Annotation] | None, duration_s: float
) -> tuple[list[Finding], Score | None]:
    """The findings in order of time and, where there are labels, the score that ``evaluate`` gives."""
    episodes = episodes_of(alerts, until=duration_s)
    found = [Finding(**vars(episode), kind=episode.alerts[0].kind) for episode in episodes]
    if labels is None:
        return found, None
    seizures = [(label.onset, label.onset + label.duration) for label in labels]
    ictal: list[Episode] = [finding for finding in found if finding.kind == "ictal"]
    scored = score(Trial(seizures, ictal, [], duration_s, duration_s, duration_s))
    found = [_with_verdict(finding, scored) if finding.kind == "ictal" else finding for finding in found]
    for onset, end in ((seizure.onset, seizure.end) for seizure in scored.seizures if not seizure.found):
        t = min(onset + 10, (onset + end) / 2)  # The moment that the pictures show.
        found.append(Finding(onset, t, end, kind="missed", verdict="No alert is near.", labelled=onset))
    return sorted(found, key=lambda finding: finding.t), scored


def most_important(found: Sequence[Finding], count: int) -> list[int]:
    """The positions, in order, of the ``count`` findings that matter most: seizure alerts first."""
    ranks = {kind: rank for rank, kind in enumerate(_PRIORITY)}
    return sorted(sorted(range(len(found)), key=lambda i: ranks.get(found[i].kind, len(ranks)))[:count])


def _with_verdict(finding: Finding, scored: Score) -> Finding:
    if (onset := scored.finders.get(finding)) is not None:
        when = f"{abs(finding.t - onset):.0f} s {'before' if finding.t < onset else 'after'}"
        return replace(finding, verdict=f"Raised {when} the labelled onset.", labelled=onset)
    if any(start <= finding.onset <= end for start, end in scored.false_alarms):
        return replace(finding, verdict="No labelled seizure is near.")
    return replace(finding, verdict="A further alert for the same labelled seizure.")
