"""From the start of an episode to a trigger, a sham trial or a logged reason for neither."""

import asyncio
import logging
import threading
from collections.abc import Sequence
from contextlib import suppress
from math import isfinite
from pathlib import Path

from streamrec.alert import Alert, Json
from streamrec.runtime import clock
from streamrec.runtime.sparse_log import SparseLog
from streamrec.runtime.waits import Backoff, poll, sentence_for
from streamrec.sinks.triggers.outputs import Output
from streamrec.sinks.triggers.protocol import Triggers
from streamrec.sinks.triggers.trials import TRIGGER_SCHEMA, TrialLog, Trials
from streamrec.stream import SubjectId

log = logging.getLogger(__name__)

_CLOSE_S = 2.0
_LATE = "The deciding sample was too old. Check the link, the sender's clock and this machine's load."


class TriggerSender:
    """Sends triggers straight from the detector's verdict. Nothing is queued or tried again.

    It is no ``Sink``, since those get an alert after the journal, and again after a crash.

    Attributes:
        kind: The kind of alert that it takes.
        subjects: Those that are watched. Each subject's monitor adds its own.
    """

    def __init__(self, settings: Triggers, outputs: Sequence[Output], log_path: Path) -> None:
        self.kind = settings.on
        self.subjects: set[SubjectId] = set()
        self._settings = settings
        # Those that take no time go first.
        self._outputs = sorted(outputs, key=lambda output: output.blocks)
        self._trials, self._log = Trials(settings), TrialLog(log_path)
        self._under_way: dict[tuple[Output, str], Json] = {}
        self._failures: dict[tuple[Output, str], str] = {}
        self._late: set[str] = set()
        self._armed = False
        self._warnings = SparseLog(log)

    async def __aenter__(self) -> None:
        try:
            await self._open()
        except BaseException:
            await self.__aexit__()
            raise

    async def _open(self) -> None:
        self._loop = asyncio.get_running_loop()
        for output in self._outputs:
            await asyncio.to_thread(output.open)
        keys = ("on", "refractory_s", "max_per_hour", "max_age_s", "sham", "seed")
        settings = {key: getattr(self._settings, key) for key in keys}
        await self._log.open(self._trials, {**settings, "targets": [each.name for each in self._outputs]})
        log.info("Triggers are logged in %s. They are not for stimulating people.", self._log.path)
        self._armed = True

    def take(self, alert: Alert, *, taken_at: float, fault: str, resumed: bool) -> None:
        """Act on the start of an episode.

        Args:
            taken_at: When the deciding sample was taken, by ``clock.now()``.
            fault: What is wrong with the subject's signal, if anything.
            resumed: Whether the episode may have begun while the subject was not watched.
        """
        name, now = alert.full_name, clock.now()
        outputs = [output for output in self._outputs if self._serves(output, alert)]
        if not outputs:
            return
        about = {"id": alert.episode, "name": name, "stream": alert.stream, "subject": alert.subject}
        about |= {"kind": alert.kind}
        late = now - taken_at > self._settings.max_age_s
        (self._late.add if late else self._late.discard)(name)
        timing = {"t": alert.t, "latency_s": _latency_s(now, taken_at)}
        if late:
            self._warnings.warning("late", "%s: a trigger was not sent. %s", name, _LATE)
        if refusal := self._why_not(name, now, late, fault, resumed):
            self._log.write("suppressed", {**about, **timing, "reason": refusal[0], "detail": refusal[1]})
            return
        number, sham = self._trials.begin(name, now)
        trial = {**about, "trial": number, **timing}
        self._log.write(
            "sham" if sham else "trigger", {**trial, "reason": alert.rule, "detail": alert.message}
        )
        for output in () if sham else outputs:
            self._send(output, {"schema": TRIGGER_SCHEMA, **trial}, taken_at)

    def problems(self) -> list[str]:
        """What keeps triggers from their targets or from the log."""
        found = [self._log.problem]
        for output in self._outputs:
            failures = [text for (failed, _), text in self._failures.items() if failed is output]
            if failure := output.fault() or next(iter(failures), ""):
                found.append(f"The trigger {output.name} failed. {failure}")
            if output.subject and len(named := self._named(output.subject)) != 1:
                cause = "Several subjects have that name: give STREAM/SUBJECT" if named else "No such subject"
                found.append(f"The trigger {output.name} is not sent. {cause}.")
        if self._late:
            found.append(f"The last trigger of {', '.join(sorted(self._late)[:8])} was not sent. {_LATE}")
        return [problem for problem in found if problem]

    def disarm(self) -> None:
        """Lower every line, and send no more. A signal handler may call it."""
        self._armed = False
        for output in self._outputs:
            output.disarm()

    async def __aexit__(self, *exception: object) -> None:
        """Disarm, give commands and functions a moment to end, and finish the log."""
        self.disarm()
        await poll(lambda: not self._under_way, Backoff(0.002, 0.05), _CLOSE_S)
        for (output, _), trigger in self._under_way.items():
            self._log.write("unfinished", {"id": trigger["id"], "target": output.name})
        self._under_way.clear()
        await self._log.close()
        for output in self._outputs:
            await asyncio.to_thread(output.close)

    def _why_not(
        self, name: str, now: float, late: bool, fault: str, resumed: bool
    ) -> tuple[str, str] | None:
        if not self._armed:
            return "stopping", "The monitor is stopping."
        if late:
            return "late", _LATE
        if fault:
            return "bad_signal", fault
        if resumed:
            return "resumed", "The episode may have begun earlier, while the subject was not watched."
        return self._trials.why_not(name, now)

    def _named(self, name: str) -> set[str]:
        """The full names of the subjects that ``name`` may mean."""
        exact = {each.full_name for each in self.subjects if each.full_name == name}
        return exact or {each.full_name for each in self.subjects if each.subject == name}

    def _serves(self, output: Output, alert: Alert) -> bool:
        if output.subject in (None, alert.full_name):
            return True
        return output.subject == alert.subject and self._named(alert.subject) == {alert.full_name}

    def _send(self, output: Output, trigger: Json, taken_at: float) -> None:
        key = (output, trigger["name"])
        if not output.blocks:
            self._report(output, trigger, *self._deliver(output, trigger, taken_at))
            return
        if key in self._under_way:
            self._report(output, trigger, trigger["latency_s"], "It is still busy with the last trigger.")
            return

        def finished(latency_s: float | None, failure: str) -> None:
            if self._under_way.pop(key, None):
                self._report(output, trigger, latency_s, failure)

        def deliver() -> None:
            outcome = self._deliver(output, trigger, taken_at)
            with suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(finished, *outcome)

        self._under_way[key] = trigger
        try:
            # A daemon, so that a function that hangs cannot keep the process from ending.
            threading.Thread(target=deliver, name="streamrec-trigger", daemon=True).start()
        except RuntimeError as error:
            finished(trigger["latency_s"], sentence_for(error))

    def _deliver(self, output: Output, trigger: Json, taken_at: float) -> tuple[float | None, str]:
        """The latency, and why the trigger was not delivered. Its age is judged again at the last moment."""
        now = self._loop.time()
        latency_s = _latency_s(now, taken_at)
        if now - taken_at > self._settings.max_age_s:
            return latency_s, _LATE
        try:
            output.send({**trigger, "latency_s": latency_s})
        except BaseException as error:  # A user's function may call sys.exit().
            return latency_s, sentence_for(error)
        return latency_s, ""

    def _report(self, output: Output, trigger: Json, latency_s: float | None, failure: str) -> None:
        record = {"id": trigger["id"], "name": trigger["name"], "target": output.name, "latency_s": latency_s}
        if failure:
            self._failures[output, trigger["name"]] = failure
            self._warnings.warning(output.name, "The trigger %s failed. %s", output.name, failure)
            self._log.write("failed", {**record, "detail": failure})
        else:
            self._failures.pop((output, trigger["name"]), None)
            self._log.write("sent", record)


def _latency_s(now: float, taken_at: float) -> float | None:
    return round(now - taken_at, 6) if isfinite(taken_at) else None
