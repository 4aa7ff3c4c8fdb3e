"""The episodes and their marks: the latest in memory, all of them in the store."""

import asyncio
import logging
import secrets
import sqlite3
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar, get_args

from streamrec.alert import Alert, iso_time
from streamrec.episode import Episode
from streamrec.errors import InputError, StreamrecError
from streamrec.review.store import Entry, Listing, Mark, Store, listing_of
from streamrec.runtime import clock
from streamrec.runtime.disk_thread import DiskThread

log = logging.getLogger(__name__)

LISTED = 1000
_MAX_UNWRITTEN = 256
_MAX_COUNTERS = 50_000

T = TypeVar("T")


class StoreError(StreamrecError):
    """The store cannot be read or written."""


class Logbook:
    """An alert is listed at once and written to disk later, so that a slow or full disk hides none.

    Args:
        path: The store's file.
        changed: Called with each episode that is new or has changed.

    Attributes:
        run: The id of this run.
        started: How many episodes have started in it, by stream and kind.
    """

    def __init__(self, path: Path, changed: Callable[[Entry], None]) -> None:
        self.run = secrets.token_hex(8)
        self.started: Counter[tuple[str, str]] = Counter()
        self._path, self._changed = path, changed
        self._thread = DiskThread("store")
        self._unwritten: set[asyncio.Future[None]] = set()
        self._open_problem = self._write_problem = ""
        self._listed: dict[Listing, dict[str, Entry]] = {listing: {} for listing in get_args(Listing)}

    @property
    def problem(self) -> str:
        """Why episodes or marks may not outlive the process."""
        return self._open_problem or self._write_problem

    async def open(self) -> None:
        """Read the store. Where it cannot be used, go on in memory."""
        await self._thread.run(self._load)

    async def close(self) -> None:
        """Finish writing."""
        closed = self._thread.run(self._store.close)
        await asyncio.wait([closed, *self._unwritten], timeout=5)
        self._thread.close()

    def episodes(self) -> list[Entry]:
        """The listed episodes, newest first."""
        entries = [entry for listed in self._listed.values() for entry in listed.values()]
        return sorted(entries, key=lambda entry: entry.received)[::-1]

    async def find(self, episode: str) -> Entry | None:
        """The episode with this id, listed or not."""
        return self._known(episode) or await self.use(lambda store: store.episode(episode))

    def add(self, alert: Alert) -> bool:
        """Take an alert, and say whether it is new."""
        known = self._known(alert.episode)
        earlier = known.episode.alerts if known else []
        episode = Episode.of(*earlier, alert)
        if episode.alerts == earlier:
            return False
        entry = (
            replace(known, episode=episode)
            if known
            else Entry(self.run, iso_time(clock.unix_time()), episode)
        )
        key = (alert.full_name, alert.kind)
        if alert.phase == "start" and (key in self.started or len(self.started) < _MAX_COUNTERS):
            self.started[key] += 1
        self._list(entry)
        self.write(lambda store: store.save(entry))
        return True

    async def mark(self, entry: Entry, mark: Mark | None) -> Entry:
        """Set or clear a mark. It holds on the page even where ``StoreError`` says it was not written."""
        marked = replace(entry, mark=mark, marked=iso_time(clock.unix_time()) if mark else None)
        self._list(marked)
        await self.use(lambda store: store.save_mark(marked))
        return marked

    async def use(self, work: Callable[[Store], T]) -> T:
        """Run ``work`` on the store's thread, after all that was asked before."""
        try:
            return await self._thread.run(work, self._store)
        except (OSError, sqlite3.Error) as error:
            raise StoreError(f"Cannot use {self._path}: {error}.") from None

    def write(self, work: Callable[[Store], None]) -> None:
        """Run ``work`` on the store's thread without waiting. A failure becomes ``problem``."""
        if len(self._unwritten) >= _MAX_UNWRITTEN:
            self._fail("the disk does not keep up")
            return
        future = self._thread.run(work, self._store)
        self._unwritten.add(future)
        future.add_done_callback(self._written)

    def _written(self, future: asyncio.Future[None]) -> None:
        self._unwritten.discard(future)
        if error := future.exception():
            self._fail(str(error))

    def _fail(self, reason: str) -> None:
        problem = f"Some alerts, marks or clips could not be written to {self._path}: {reason}."
        if problem != self._write_problem:
            log.error("%s", problem)
        self._write_problem = problem

    def _known(self, episode: str) -> Entry | None:
        return next((listed[episode] for listed in self._listed.values() if episode in listed), None)

    def _list(self, entry: Entry) -> None:
        listed = self._listed[listing_of(entry.alert.kind)]
        listed[entry.alert.episode] = entry
        if len(listed) > LISTED:
            del listed[next(iter(listed))]
        self._changed(entry)

    def _load(self) -> None:
        try:
            self._store = Store(self._path)
            try:
                for listing, listed in self._listed.items():
                    listed.update((e.alert.episode, e) for e in self._store.latest(LISTED, listing))
            except (sqlite3.Error, InputError):
                self._store.close()
                raise
        except (OSError, sqlite3.Error) as error:
            self._store = Store(None)
            self._open_problem = (
                f"Cannot use {self._path} ({error}), so marks are lost when this program ends. "
                "Move the file away if it is damaged, or set STREAMREC_STATE_DIR to a writable folder."
            )
            log.warning("%s", self._open_problem)
