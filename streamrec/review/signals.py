"""The signal that the dashboard can show: each stream's recent past, and a clip around each alert."""

from dataclasses import dataclass
from typing import cast

from streamrec.alert import Alert
from streamrec.detection.settings import Config
from streamrec.review.excerpt import Excerpt, History
from streamrec.review.logbook import Logbook
from streamrec.review.store import SEIZURE_KINDS
from streamrec.runtime import clock
from streamrec.sinks.sink import Signal

_BEFORE_ONSET_S = 30.0
_AFTER_SEIZURE_S = 60.0
_AFTER_OTHER_S = 15.0
# Each side of a clip may take this share of the history, so that its start is still there at its end.
_SIDE = 0.45
# A clip that is not complete is also written this often, in case the process dies.
_SAVE_EVERY_S = 10.0
_FORGET_AFTER_S = 600.0
_MAX_PENDING = 64


@dataclass
class _Clip:
    history: History
    start_s: float
    end_s: float
    saved_end: int = -1
    saved_at: float = -_SAVE_EVERY_S

    def cut(self) -> Excerpt | None:
        return self.history.excerpt().between(self.start_s, self.end_s)


class Signals:
    """Keeps a history for each stream, and cuts clips from it into the logbook's store."""

    def __init__(self, logbook: Logbook) -> None:
        self._logbook = logbook
        self._histories: dict[str, History] = {}
        self._heard: dict[str, float] = {}
        self._pending: dict[str, dict[str, _Clip]] = {}
        self._loaded: tuple[str, Excerpt] | None = None

    def ends(self) -> dict[str, float]:
        """By stream, the stream time after its last sample."""
        return {name: history.end / history.info.fs for name, history in self._histories.items()}

    def update(self, signal: Signal) -> None:
        """Take one block."""
        info, block = signal.info, signal.block
        if not len(block.samples):
            return
        history = self._histories.get(info.name)
        # Save finished clips first: a block after a long gap would push their samples out of the history.
        self._finish(info.name, before_s=block.index / info.fs)
        if history is None or history.info != info or block.index < history.end:
            self._finish(info.name)
            history = self._histories[info.name] = History(info, cast(Config, signal.config))
        history.update(block, signal.readings)
        self._heard[info.name] = clock.now()
        self._finish(info.name, before_s=block.end / info.fs)

    def capture(self, alert: Alert) -> None:
        """Begin the clip of an episode that starts. Its samples may come before or after this call."""
        history = self._histories.get(alert.full_name)
        if history is None:
            return
        side_s = _SIDE * history.seconds
        after_s = min(side_s, _AFTER_SEIZURE_S if alert.kind in SEIZURE_KINDS else _AFTER_OTHER_S)
        # For a lost signal, show the moment it stopped and not the moment of the alert.
        t = alert.onset if alert.kind == "signal_lost" else alert.t
        pending = self._pending.setdefault(alert.full_name, {})
        if len(pending) >= _MAX_PENDING:
            oldest = next(iter(pending))
            self._save(oldest, pending.pop(oldest))
        pending[alert.episode] = _Clip(history, max(alert.onset - _BEFORE_ONSET_S, t - side_s), t + after_s)
        self._finish(alert.full_name, before_s=history.end / history.info.fs)

    def tick(self, watched: set[str]) -> None:
        """Write the clips that have grown, and forget silent streams that are not ``watched`` any more."""
        now = clock.now()
        for pending in self._pending.values():
            for episode, clip in pending.items():
                if now - clip.saved_at >= _SAVE_EVERY_S:
                    self._save(episode, clip)
        for name in self._histories.keys() - watched:
            if now - self._heard[name] > _FORGET_AFTER_S:
                self._finish(name)
                del self._histories[name], self._heard[name]
                self._pending.pop(name, None)

    def close(self) -> None:
        """Write the clips as far as they go."""
        for name in self._pending:
            self._finish(name)

    def live(self, stream: str) -> Excerpt | None:
        """The recent past of a stream."""
        history = self._histories.get(stream)
        return history.excerpt() if history else None

    async def clip(self, episode: str) -> Excerpt | None:
        """The signal around an episode's start, as far as it has come."""
        for pending in self._pending.values():
            if episode in pending:
                return pending[episode].cut()
        if self._loaded and self._loaded[0] == episode:
            return self._loaded[1]
        excerpt = await self._logbook.use(
            lambda store: Excerpt.from_bytes(data) if (data := store.clip(episode)) else None
        )
        self._loaded = (episode, excerpt) if excerpt else None
        return excerpt

    def _finish(self, stream: str, before_s: float = float("inf")) -> None:
        pending = self._pending.get(stream, {})
        for episode in [episode for episode, clip in pending.items() if clip.end_s <= before_s]:
            self._save(episode, pending.pop(episode))

    def _save(self, episode: str, clip: _Clip) -> None:
        if clip.history.end != clip.saved_end and (excerpt := clip.cut()):
            clip.saved_end, clip.saved_at = clip.history.end, clock.now()
            self._logbook.write(lambda store: store.save_clip(episode, excerpt.to_bytes()))
