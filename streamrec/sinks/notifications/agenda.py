"""Which of the waiting alerts make the next message, and when. No I/O, and ``now`` never steps back.

Subjects that fail together share a message, and so do a start and an end that both waited out an outage.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from math import inf

from streamrec.alert import Alert
from streamrec.episode import Episode
from streamrec.sinks.notifications.wording import Bundle, headline

FAULT_KINDS = ("signal_lost", "signal_bad", "overload")
# The subjects on one device lose their signal within moments of each other.
_GATHER_S = 0.5
# A fault's first start and end are told at once. Then the pause between messages doubles, up to this many
# times the first, and is forgotten after as long a calm.
_AT_ONCE = 2
_LONGEST_PAUSE = 10
_FIRST_RETRY_S = 5.0
_LONGEST_RETRY_S = 300.0


@dataclass(eq=False)
class Topic:
    """One episode, or all of one subject's faults of one kind.

    Attributes:
        waiting: What has not been told, by its number in the outbox.
        still_open: A fault's open episodes.
        changed_at: When the first of those began, or the last ended.
        told: How many messages there have been since the last calm.
    """

    is_fault: bool
    waiting: dict[int, Alert] = field(default_factory=dict)
    still_open: dict[str, Alert] = field(default_factory=dict)
    waits_since: float = 0.0
    changed_at: float = 0.0
    told: int = 0
    told_at: float = -inf
    told_open: bool = False
    is_refused: bool = False

    @property
    def first(self) -> Alert:
        """The oldest alert that waits."""
        return next(iter(self.waiting.values()))

    def episode(self) -> Episode:
        """What waits of a topic that is no fault."""
        return Episode.of(*self.waiting.values())

    def bundle(self) -> Bundle:
        """What waits of a fault. An alert may have been given twice, around a crash."""
        return Bundle(list({a.id: a for a in self.waiting.values()}.values()), list(self.still_open.values()))


class Agenda:
    """Seizures go first and at once. A fault that comes and goes is told ever less often.

    ``bundle_s`` is the first pause between the messages about such a fault; 0 for none.
    """

    def __init__(self, bundle_s: float) -> None:
        self._bundle_s = bundle_s
        self._topics: dict[Hashable, Topic] = {}
        self._retry_at, self._retry_s = -inf, _FIRST_RETRY_S

    def add(self, number: int, alert: Alert, now: float, age_s: float) -> None:
        """Take the alert with this number in the outbox, which was raised ``age_s`` ago."""
        is_fault = alert.kind in FAULT_KINDS
        # A loose electrode must not delay the news that nothing is watched, which names no channel.
        key = (alert.full_name, alert.kind, bool(alert.channels)) if is_fault else alert.episode
        topic = self._topics.setdefault(key, Topic(is_fault))
        if not topic.waiting:
            topic.waits_since = now - max(age_s, 0.0)
            if self._is_calm(topic, now):
                topic.told = 0
        topic.waiting[number], topic.is_refused = alert, False
        was_open = bool(topic.still_open)
        if is_fault and alert.phase == "start":
            topic.still_open[alert.episode] = alert
        else:
            topic.still_open.pop(alert.episode, None)
        if was_open != bool(topic.still_open):
            topic.changed_at = now

    def due(self, topic: Topic) -> float:
        """When a topic's waiting alerts should be told."""
        if not topic.is_fault:
            return -inf
        if topic.told < _AT_ONCE:
            return topic.waits_since + _GATHER_S
        due = topic.told_at + self._bundle_s * min(2 ** min(topic.told - _AT_ONCE, 10), _LONGEST_PAUSE)
        if topic.still_open and not topic.told_open:
            # The reader believes that all is well, and must not do so for long.
            due = min(due, topic.changed_at + self._bundle_s)
        return max(due, topic.waits_since + _GATHER_S)

    def next_at(self) -> float:
        """When there is next something to tell."""
        return min((self._ready_at(topic) for topic in self._topics.values() if topic.waiting), default=inf)

    def next(self, now: float, *, closing: bool = False) -> list[Topic]:
        """The topics of the next message; none where nothing is due. At a close, no fault is held back."""
        waiting = [topic for topic in self._topics.values() if topic.waiting]
        ready = [t for t in waiting if self._ready_at(t) <= now or (closing and not t.is_refused)]
        ready = [topic for topic in ready if not topic.is_refused] or ready
        if episodes := [topic for topic in ready if not topic.is_fault]:
            # After an outage, a subject whose seizure goes on comes first. Its own messages keep their order.
            urgent = {
                t.first.full_name for t in episodes if t.first.kind == "ictal" and not t.episode().end_alert
            }
            return [next((topic for topic in episodes if topic.first.full_name in urgent), episodes[0])]
        if not ready:
            return []
        words = headline(ready[0].bundle().state)
        soon = [t for t in waiting if t in ready or (t.is_fault and self._ready_at(t) <= now + _GATHER_S)]
        return [topic for topic in soon if headline(topic.bundle().state) == words]

    def done(self, topics: list[Topic], now: float, *, was_sent: bool) -> list[int]:
        """Forget what waits in ``topics``, and give its numbers."""
        numbers = [number for topic in topics for number in topic.waiting]
        for topic in topics:
            topic.waiting, topic.is_refused = {}, False
            topic.told_open = bool(topic.still_open) and (was_sent or topic.told_open)
            if was_sent:
                topic.told, topic.told_at = topic.told + 1, now
        if was_sent:
            # The service works, so what it refused earlier gets another try.
            self._retry_at, self._retry_s = now, _FIRST_RETRY_S
        self._topics = {
            key: topic
            for key, topic in self._topics.items()
            if topic.waiting or topic.still_open or (topic.is_fault and not self._is_calm(topic, now))
        }
        return numbers

    def refuse(self, topics: list[Topic], now: float) -> None:
        """Set ``topics`` aside and behind the others, so that one bad message holds up no other."""
        for key in [key for key, topic in self._topics.items() if topic in topics]:
            self._topics[key] = topic = self._topics.pop(key)
            topic.is_refused = True
        self._retry_at, self._retry_s = now + self._retry_s, min(2 * self._retry_s, _LONGEST_RETRY_S)

    def _ready_at(self, topic: Topic) -> float:
        return self._retry_at if topic.is_refused else self.due(topic)

    def _is_calm(self, topic: Topic, now: float) -> bool:
        return now - topic.told_at >= _LONGEST_PAUSE * self._bundle_s
