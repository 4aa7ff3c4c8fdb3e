"""The accounts of a fault run: what was done to the monitor, against what it reported."""

from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import pairwise
from math import ceil
from typing import Any

from benchmarks.measuring import Figure, at_most

Record = dict[str, Any]

# A window, a step and a fault that is being told from jitter may pass before a tone is judged.
_TONE_LASTS_S = 5.0
_MINUTE_S = 60
# A shorter stretch at the end of a span may hold no status at all.
_SHORTEST_S = 10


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

    def minutes(self) -> list["Span"]:
        """The span in minutes. The last takes in a remainder of a few seconds."""
        count = max(1, ceil((self.ended - self.began - _SHORTEST_S) / _MINUTE_S))
        edges = [*(self.began + _MINUTE_S * n for n in range(count)), self.ended]
        return [replace(self, began=began, ended=ended) for began, ended in pairwise(edges)]


@dataclass
class Ledger:
    """What the run did and noticed.

    Attributes:
        outages: Each must raise ``signal_lost``.
        tones: While a sender was loud or sent a seizure. No other time may raise ``ictal``.
        probes: The tones after a recovery. Each must raise ``ictal``.
        due: Signal faults, each with the kinds of alert of which it must raise one.
        interruptions: In each, an ``ictal`` episode must end, and as interrupted.
        seizures: All that were sent, also under a fault. None may pass under ``normal``.
        calm: The last seconds of each recovery from a signal fault. The state must be ``normal``.
        sent: The whole time of each stream.
        blind: When no seizure could have been found, by what was sent, less the time allowed to notice.
        states: By stream, each state that a status showed, with its Unix time.
        complaints: By kind, what the run waited for in vain.
    """

    faults: Counter[str] = field(default_factory=Counter)
    outages: list[Span] = field(default_factory=list)
    tones: list[Span] = field(default_factory=list)
    probes: list[Span] = field(default_factory=list)
    due: list[tuple[Span, tuple[str, ...]]] = field(default_factory=list)
    interruptions: list[Span] = field(default_factory=list)
    seizures: list[Span] = field(default_factory=list)
    calm: list[Span] = field(default_factory=list)
    sent: list[Span] = field(default_factory=list)
    blind: list[Span] = field(default_factory=list)
    states: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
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
        cut_short = [a for a in received if (a["kind"], a["phase"]) == ("ictal", "end") and a["interrupted"]]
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
            "Signal faults without their alert": [
                str(span)
                for span, kinds in self.due
                if not any(span.holds(alert) for kind in kinds for alert in _starts(received, kind))
            ],
            "Lost electrodes that did not interrupt the seizure": [
                str(span) for span in self.interruptions if not any(map(span.holds, cut_short))
            ],
            "Stream-minutes without a status": [str(m) for m in self._minutes() if not self._shown(m)],
            "Unwatched stream-minutes shown as normal, even for a moment": [
                f"{parts}: {dict(shown)}"
                for parts in self._unwatched()
                if "normal" in (shown := Counter(state for part in parts for state in self._shown(part)))
            ],
            "Seizures, or minutes of one, that passed under normal": [
                str(minute)
                for span in self.seizures
                for minute in span.minutes()
                if set(self._shown(minute)) == {"normal"}
            ],
            NO_RECOVERY: self.complaints.get(NO_RECOVERY, [])
            + [
                f"{span}: {set(self._shown(span))}" for span in self.calm if "normal" not in self._shown(span)
            ],
            **{kind: self.complaints.get(kind, []) for kind in (NOT_COUNTED, NO_WILL, UNCLEAN)},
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
            Figure("overload episodes", str(len(_starts(received, "overload")))),
            Figure("Stream-minutes", str(len(self._minutes()))),
            Figure("Of those, unwatched in whole or part", str(len(self._unwatched()))),
            *(at_most(kind, len(found), 0) for kind, found in self.discrepancies(written, received).items()),
        ]
        if len(self.memory_mb) > 3:
            # The first rounds after a start touch code and buffers for the first time.
            rounds = len(self.memory_mb) - 3
            growth_mb = self.memory_mb[-1] - self.memory_mb[2]
            rows.append(at_most(f"Memory gained over the last {rounds} rounds", growth_mb, 10, "MB"))
        return rows

    def _minutes(self) -> list[Span]:
        return [minute for span in self.sent for minute in span.minutes()]

    def _unwatched(self) -> list[list[Span]]:
        """The blind parts of each minute that has any."""
        parts = (
            [
                replace(span, began=max(span.began, minute.began), ended=min(span.ended, minute.ended))
                for span in self.blind
                if span.stream == minute.stream and span.began < minute.ended and minute.began < span.ended
            ]
            for minute in self._minutes()
        )
        return list(filter(None, parts))

    def _shown(self, span: Span) -> list[str]:
        return [state for at, state in self.states.get(span.stream, []) if span.began <= at < span.ended]


NO_RECOVERY = "Streams that did not recover"
NOT_COUNTED = "Faults not counted in the status"
NO_WILL = "Deaths of the monitor not announced"
UNCLEAN = "Tracebacks and unclean exits"


def _starts(alerts: list[Record], kind: str) -> list[Record]:
    return [alert for alert in alerts if (alert["kind"], alert["phase"]) == (kind, "start")]
