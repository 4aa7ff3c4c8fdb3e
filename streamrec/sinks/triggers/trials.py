"""Each subject's trials, and the log that carries them from one run to the next."""

import asyncio
import json
import logging
import random
from collections import Counter, defaultdict, deque
from contextlib import suppress
from datetime import datetime
from math import inf
from pathlib import Path

from streamrec.alert import Json, iso_time
from streamrec.errors import InputError
from streamrec.runtime import clock
from streamrec.runtime.disk_thread import DiskThread
from streamrec.runtime.waits import finish, wait_for
from streamrec.sinks.jsonl import append_lines
from streamrec.sinks.triggers.protocol import Triggers

log = logging.getLogger(__name__)

TRIGGER_SCHEMA = 1

_HOUR_S = 3600.0
_MAX_UNWRITTEN = 100_000
_RETRY_S = 1.0
_CLOSE_S = 3.0


class Trials:
    """The refractory time, the rate limit and the sham draw. A sham trial counts as any other does."""

    def __init__(self, settings: Triggers) -> None:
        self._settings = settings
        self._times: defaultdict[str, deque[float]] = defaultdict(deque)
        self._counts: Counter[str] = Counter()
        self._unknown_at = -inf

    def why_not(self, name: str, now: float) -> tuple[str, str] | None:
        """The reason, in a word and in a sentence, why the subject may have no trial ``now``."""
        settings, times = self._settings, self._times[name]
        if now - self._unknown_at < settings.refractory_s:
            return "restart", "A run did not stop cleanly, so its last trial may not be in the log."
        if times and now - times[-1] < settings.refractory_s:
            return "refractory", f"The last trial was {now - times[-1]:.3g} s ago."
        if len(times) >= settings.max_per_hour and now - times[-settings.max_per_hour] < _HOUR_S:
            return "rate_limit", f"The last hour has had {settings.max_per_hour} trials."
        return None

    def begin(self, name: str, now: float) -> tuple[int, bool]:
        """Count a trial. Returns its number, and whether it is sham."""
        self.note(name, now, number := self._counts[name] + 1)
        # One draw for each trial, so that other subjects and restarts do not change a subject's sequence.
        return number, random.Random(f"{self._settings.seed}/{name}/{number}").random() < self._settings.sham

    def note(self, name: str, at: float, number: int) -> None:
        """Take a trial of this run or an earlier one."""
        times = self._times[name]
        times.append(at)
        while at - times[0] > _HOUR_S:
            times.popleft()
        self._counts[name] = number

    def assume_trial(self, at: float) -> None:
        """Begin every subject's refractory time."""
        self._unknown_at = at


class TrialLog:
    """A JSON Lines file that is written behind the triggers. What the disk refuses is offered again.

    Attributes:
        problem: Why the log is not up to date.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problem = ""
        self._thread = DiskThread("triggers")
        self._unwritten: list[Json] = []
        self._lost = 0
        self._wake = asyncio.Event()
        self._closing = False
        self._task: asyncio.Task[None] | None = None

    async def open(self, trials: Trials, start: Json) -> None:
        """Give ``trials`` those of earlier runs. ``start`` is on the disk before any trigger goes out."""
        try:
            clean = await self._thread.run(self._recall, trials, clock.now(), clock.unix_time())
            await self._thread.run(self._append, [_record("start", {**start, "after_crash": not clean})])
        except OSError as error:
            reason = error.strerror or "It is not an ordinary file"
            raise InputError(
                f"Cannot keep the trigger log {self.path}: {reason}. Give another path."
            ) from None
        self._task = asyncio.create_task(self._run())

    def write(self, event: str, fields: Json) -> None:
        """Append a record, without waiting."""
        if len(self._unwritten) < _MAX_UNWRITTEN:
            self._unwritten.append(_record(event, fields))
        else:
            self._lost += 1
        self._wake.set()

    async def close(self) -> None:
        """Write what is left. A ``stop`` record tells the next run that no trial is missing."""
        if self._task:
            if not self._lost:
                self.write("stop", {})
            self._closing = True
            await finish(self._task, _CLOSE_S)
            if missing := self._lost + len(self._unwritten):
                log.error("%d records are missing from the trigger log %s.", missing, self.path)
        self._thread.close()

    async def _run(self) -> None:
        while self._unwritten or not self._closing:
            await wait_for(self._wake, _RETRY_S if self._unwritten else None)
            self._wake.clear()
            if not (records := self._unwritten[:]):
                continue
            try:
                await self._thread.run(self._append, records)
            except OSError as error:
                self.problem = (
                    f"Cannot write the trigger log {self.path}: {error.strerror}. Its records wait."
                )
            else:
                del self._unwritten[: len(records)]
                self.problem = (
                    f"The trigger log {self.path} lacks {self._lost} records." if self._lost else ""
                )

    def _append(self, records: list[Json]) -> None:
        append_lines(self.path, "".join(json.dumps(record) + "\n" for record in records).encode())

    def _recall(self, trials: Trials, now: float, unix_now: float) -> bool:
        """Returns whether the last run stopped cleanly."""
        if not self.path.is_file():
            return True
        last_event = "stop"
        with self.path.open("rb") as file:
            for line in filter(bytes.strip, file):
                # A line that a crash cut short may have been a trial.
                last_event = ""
                with suppress(ValueError, TypeError, KeyError, RecursionError):
                    record = json.loads(line)
                    last_event = record["event"] if record["schema"] <= TRIGGER_SCHEMA else "newer"
                    at = now - max(0.0, unix_now - datetime.fromisoformat(record["time"]).timestamp())
                    if last_event in ("trigger", "sham"):
                        trials.note(record["name"], at, int(record["trial"]))
                    elif record.get("after_crash"):
                        trials.assume_trial(at)
                if last_event == "newer":
                    raise InputError(
                        f"{self.path} is of a later release. Upgrade streamrec, or give another log."
                    )
        if last_event != "stop":
            trials.assume_trial(now)
        return last_event == "stop"


def _record(event: str, fields: Json) -> Json:
    return {"schema": TRIGGER_SCHEMA, "event": event, "time": iso_time(clock.unix_time()), **fields}
