"""One stream's detector, run on a thread and replaced when its signal changes or it fails."""

import logging
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from streamrec.alert import Alert, iso_time
from streamrec.detection.detector import Detector
from streamrec.detection.settings import Config
from streamrec.errors import InputError
from streamrec.monitor.backlog import QueuedBlock, Session
from streamrec.monitor.open_episodes import OpenEpisodes
from streamrec.monitor.restarts import Restarts
from streamrec.monitor.workers import Workers
from streamrec.reading import Reading
from streamrec.runtime.waits import reason_for
from streamrec.status import State
from streamrec.stream import Block

log = logging.getLogger(__name__)

_RETRY_AFTER_S = 5.0


@dataclass(frozen=True)
class Verdict:
    """What the detector made of a block, copied so that the event loop never touches the detector."""

    state: State = "warming_up"
    detail: str = ""
    bad_channels: dict[str, str] = field(default_factory=dict)
    readings: tuple[Reading, ...] = ()
    alerts: tuple[Alert, ...] = ()
    has_evidence: bool = False
    has_watched: bool = False


class DetectorRunner:
    """Feeds blocks to a detector and passes its alerts on.

    While there is no working detector, a ``signal_bad`` episode says why.

    Attributes:
        verdict: The latest.
        restarts: Whether new baselines keep the stream from being watched.
        t: Stream seconds after the last sample that was taken.
        due_t: Samples before this stream time complete no step, so they can wait.
    """

    def __init__(
        self,
        config: Config,
        episodes: OpenEpisodes,
        counters: Counter[str],
        pool: Workers,
        unix_time: Callable[[float], float],
    ) -> None:
        self._config, self._episodes, self._counters = config, episodes, counters
        self._pool, self._unix_time = pool, unix_time
        self._session: Session | None = None
        self._detector: Detector | None = None
        self._retry_t = self.t = self.due_t = 0.0
        self.verdict = Verdict()
        self.restarts = Restarts()

    async def update(self, run: list[QueuedBlock]) -> Block:
        """Take consecutive blocks, and return them as one."""
        first, session = run[0], run[0].session
        start_t = first.block.index / session.info.fs
        samples = np.concatenate([each.block.samples for each in run]) if run[1:] else first.block.samples
        block = Block(first.block.index, samples, self._unix_time(start_t), run[-1].arrived)
        if session is not self._session:
            self._episodes.interrupt_detected(start_t, session.reason)
            self._episodes.end("signal_bad", t=start_t, message=session.reason, interrupted=True)
            self._session, self._detector, self._retry_t, self.due_t = session, None, 0.0, 0.0
            self.verdict = Verdict()
            self.restarts.restarted(start_t)
        if start_t >= self._retry_t:
            outcome = await self._pool.run(
                partial(self._detect, session, block), urgent=self.verdict.has_evidence
            )
            if isinstance(outcome, Verdict):
                self._succeed(outcome, explained=first.explained)
            else:
                self._fail(outcome, block.end / session.info.fs)
        self.t = block.end / session.info.fs
        self.restarts.analysed(start_t, self.t, watched=self.verdict.has_watched)
        self._episodes.follow(self.restarts)
        return block

    def _detect(self, session: Session, block: Block) -> Verdict | BaseException:
        try:
            if self._detector is None:
                info = session.info
                self._detector = Detector(
                    info.fs, info.labels, self._config, name=info.name, run=uuid.uuid4().hex
                )
            detector = self._detector
            alerts = tuple(detector.update(block.samples, index=block.index))
            return Verdict(
                detector.state,
                detector.detail,
                detector.bad_channels,
                detector.readings,
                alerts,
                detector.has_evidence,
                detector.has_watched,
            )
        except BaseException as error:  # A panic in river's compiled code is no Exception.
            return error

    def _succeed(self, verdict: Verdict, *, explained: bool) -> None:
        self.verdict = verdict
        self._episodes.pass_on(
            replace(alert, time=iso_time(self._unix_time(alert.t)))
            for alert in verdict.alerts
            if not (explained and alert.kind == "signal_lost")
        )
        if verdict.readings:
            t = verdict.readings[-1].t
            self.due_t = t + self._config.hop_s
            if verdict.state != "warming_up":
                self._episodes.end("signal_bad", t=t, message="The stream is analysed again.")

    def _fail(self, error: BaseException, t: float) -> None:
        cause = "This stream cannot be analysed." if isinstance(error, InputError) else "The detector failed."
        message = f"{cause} {reason_for(error)}"
        if not self._episodes.own("signal_bad") and not isinstance(error, InputError):
            log.error("%s A new one is started.", cause, exc_info=error)
        self._counters["detector_errors"] += 1
        self._detector, self._retry_t = None, t + _RETRY_AFTER_S
        self.verdict = Verdict("bad_signal", message)
        self._episodes.interrupt_detected(t, cause)
        self._episodes.begin("signal_bad", t=t, onset=t, message=message)
