"""The accounts of a fault run: what was done to the monitor, against what it reported."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from benchmarks.measuring import Figure, at_most

Record = dict[str, Any]

# A window, a step and a fault that is being told from jitter may pass before a tone is judged.
_TONE_LASTS_S = 5.0


@dataclass(frozen=True)
class Span:
    """Something that was done to a stream between two Unix times."""

    stream: str
    what: str
    began: float
    ended: float

    def holds(self, alert: Record, *, slack_s: float = 0.0) -> bool:
        """Whether ``alert`` belongs to this stream and this time."""
        at = datetime.fromisoformat(alert["time"]).timestamp()
        return alert["stream"] == self.stream and self.began - 1 <= at <= self.ended + slack_s


@dataclass
class Ledger:
    """What the run did and noticed.

    Attributes:
        outages: Each must raise ``signal_lost``.
        tones: While a sender was loud. No other time may raise ``ictal``.
        probes: The tones after a recovery. Each must raise ``ictal``.
        complaints: By kind, what the run waited for in vain.
    """

    faults: Counter[str] = field(default_factory=Counter)
    outages: list[Span] = field(default_factory=list)
    tones: list[Span] = field(default_factory=list)
    probes: list[Span] = field(default_factory=list)
    complaints: dict[str, list[str]] = field(default_factory=dict)
    memory_mb: list[float] = field(default_factory=list)

    def complain(self, kind: str, what: str) -> None:
        """Note something that should have happened."""
        self.complaints.setdefault(kind, []).append(what)

    def discrepancies(self, written: list[Record], received: list[Record]) -> dict[str, list[str]]:
        """By kind, all that is wrong, given the monitor's own file and the subscriber's output."""
        alerts = list({alert["id"]: alert for alert in written}.values())
        ids, got = [alert["id"] for alert in alerts], [alert["id"] for alert in received]
        starts = {kind: _starts(received, kind) for kind in ("ictal", "signal_lost")}
        both = set(ids) & set(got)
        pairs = zip((i for i in ids if i in both), (i for i in dict.fromkeys(got) if i in both), strict=True)
        phases = Counter(alert["episode"] for alert in alerts)
        return {
            "Alerts that did not reach the subscriber": [str(a) for a in alerts if a["id"] not in both],
            "Alerts that are not in the monitor's file": [str(a) for a in received if a["id"] not in both],
            "Alerts that the subscriber showed twice": [i for i, count in Counter(got).items() if count > 1],
            "Alerts out of order": [mine for mine, theirs in pairs if mine != theirs],
            "Episodes without both a start and an end": [str(a) for a in alerts if phases[a["episode"]] != 2],
            "Outages not reported": [
                str(span) for span in self.outages if not any(map(span.holds, starts["signal_lost"]))
            ],
            "Seizures missed after a fault": [
                str(span) for span in self.probes if not any(map(span.holds, starts["ictal"]))
            ],
            "Seizure alerts without a seizure": [
                str(alert)
                for alert in starts["ictal"]
                if not any(span.holds(alert, slack_s=_TONE_LASTS_S) for span in self.tones)
            ],
            **{kind: self.complaints.get(kind, []) for kind in (NO_RECOVERY, NOT_COUNTED, NO_WILL, UNCLEAN)},
        }

    def figures(self, written: list[Record], received: list[Record]) -> list[Figure]:
        """The table's rows."""
        closed = sum("monitor died" in alert["message"] for alert in received)
        streams = {span.stream for span in self.outages}
        lost = [alert for alert in _starts(received, "signal_lost") if alert["stream"] in streams]
        lost = [alert for alert in lost if "index leapt" not in alert["message"]]
        spurious = [alert for alert in lost if not any(span.holds(alert) for span in self.outages)]
        rows = [
            Figure("Faults applied", str(self.faults.total())),
            Figure("Alerts at the subscriber", str(len(received))),
            Figure("Episodes closed after a crash", str(closed)),
            Figure("signal_lost outside the outages applied", str(len(spurious))),
            *(at_most(kind, len(found), 0) for kind, found in self.discrepancies(written, received).items()),
        ]
        if len(self.memory_mb) > 3:
            # The first rounds after a start touch code and buffers for the first time.
            rounds = len(self.memory_mb) - 3
            growth_mb = self.memory_mb[-1] - self.memory_mb[2]
            rows.append(at_most(f"Memory gained over the last {rounds} rounds", growth_mb, 10, "MB"))
        return rows


NO_RECOVERY = "Streams that did not recover"
NOT_COUNTED = "Faults not counted in the status"
NO_WILL = "Deaths of the monitor not announced"
UNCLEAN = "Tracebacks and unclean exits"


def _starts(alerts: list[Record], kind: str) -> list[Record]:
    return [alert for alert in alerts if (alert["kind"], alert["phase"]) == (kind, "start")]
