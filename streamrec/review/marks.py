"""An entry of the logbook: an episode, and the mark that a person gave it."""

from dataclasses import dataclass
from typing import Literal

from streamrec.alert import Alert, Json
from streamrec.episode import Episode

Mark = Literal["acknowledged", "true", "false"]
SEIZURE_KINDS = ("ictal", "prolonged", "preictal")


@dataclass(frozen=True)
class Entry:
    """An episode as people review it.

    Attributes:
        run: The run of the dashboard that first heard of it. Stream time counts within one run.
        received: When that was, as UTC in ISO 8601.
        marked: When the mark was set.
    """

    run: str
    received: str
    episode: Episode
    mark: Mark | None = None
    marked: str | None = None

    @property
    def alert(self) -> Alert:
        """The start, or the end where there is nothing else."""
        return self.episode.alerts[0]

    def to_dict(self) -> Json:
        """The episode as the API gives it."""
        start, end = self.episode.start_alert, self.episode.end_alert
        return {
            "episode": self.alert.episode,
            "stream": self.alert.stream,
            "subject": self.alert.subject,
            "group": self.alert.group,
            "name": self.alert.full_name,
            "kind": self.alert.kind,
            "run": self.run,
            "received": self.received,
            "start": start.to_dict() if start else None,
            "end": end.to_dict() if end else None,
            "mark": self.mark,
            "marked": self.marked,
        }
