"""An episode as people review it: its two alerts, and their marks."""

from dataclasses import dataclass
from typing import Literal

from streamrec.alert import Alert
from streamrec.sinks.liveness import Json

Mark = Literal["acknowledged", "true", "false"]
SEIZURE_KINDS = ("ictal", "prolonged", "preictal")


@dataclass(frozen=True)
class Episode:
    """One of ``start`` and ``end`` may be missing: a subscriber can join or leave between them.

    Attributes:
        run: The run of the dashboard that first heard of it. Stream time counts within one run.
        received: When that was, as UTC in ISO 8601.
        marked: When the mark was set.
    """

    run: str
    received: str
    start: Alert | None = None
    end: Alert | None = None
    mark: Mark | None = None
    marked: str | None = None

    @property
    def alert(self) -> Alert:
        """The start, or the end where there is nothing else."""
        alert = self.start or self.end
        assert alert is not None
        return alert

    def to_dict(self) -> Json:
        """The episode as the API gives it."""
        return {
            "episode": self.alert.episode,
            "stream": self.alert.stream,
            "kind": self.alert.kind,
            "run": self.run,
            "received": self.received,
            "start": self.start.to_dict() if self.start else None,
            "end": self.end.to_dict() if self.end else None,
            "mark": self.mark,
            "marked": self.marked,
        }
