"""Every LSL stream that a query matches, as they come and go."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncGenerator, Iterator

from streamrec.channels import Overrides
from streamrec.lsl.discovery import FORGET_S, Discovery, Outlet, Query, nothing_matches, parse_query
from streamrec.lsl.inlet import SILENT_S
from streamrec.lsl.source import LslSource
from streamrec.runtime.sparse_log import SparseLog
from streamrec.sources.limits import MAX_FOUND_STREAMS, MAX_LABEL_CHARACTERS
from streamrec.sources.source import Source, SourceFinder

log = logging.getLogger(__name__)

_IDENTITY = ("name", "source_id", "hostname")
_LOOK_S = 0.25


class LslFinder(SourceFinder):
    """A stream is named as its outlet is. Devices that share a name get their id and host added to it.

    Many programs make up a new id at each start. So where a name has only ever had one device, and
    that one is silent when a new id appears on its host, the new id continues its stream. If the old
    outlet proves to be still there, it becomes a stream of its own.
    """

    def __init__(
        self, query: Query, *, name: str | None, overrides: Overrides, linger_s: float = FORGET_S + 0.5
    ) -> None:
        super().__init__(str(query))
        self._linger_s = linger_s  # A dead outlet can stay visible this long.
        self._query = query
        self._prefix = f"{name}/" if name else ""
        self._overrides = overrides
        self._sources: list[LslSource] = []
        self._first_seen: dict[str, float] = {}
        self._replaced_at: dict[str, float] = {}
        self._log = SparseLog(log)

    async def find(self) -> AsyncGenerator[Source, None]:
        """Each stream, when its outlet is first seen."""
        discovery = Discovery.shared()
        while True:
            if discovery.settled:
                for source in self._look(discovery.outlets(), time.monotonic()):
                    yield source
            await asyncio.sleep(_LOOK_S)

    def _look(self, visible: list[Outlet], now: float) -> Iterator[LslSource]:
        matching = [outlet for outlet in visible if self._query.matches(outlet)]
        self._first_seen = {outlet.uid: self._first_seen.get(outlet.uid, now) for outlet in matching}
        self._replaced_at = {uid: at for uid, at in self._replaced_at.items() if uid in self._first_seen}
        watched = {_identity(source.query) for source in self._sources}
        problem = "" if matching or self._sources else nothing_matches(self._query, visible)
        for outlet in matching:
            query = Query({**self._query.fields, **{key: getattr(outlet, key) for key in _IDENTITY}})
            just_replaced = now - self._replaced_at.get(outlet.uid, -math.inf) < self._linger_s
            if _identity(query) in watched or just_replaced:
                continue
            unusable = outlet.why_unusable(fs=self._overrides.fs, any_type="type" in self._query.fields)
            if reason := unusable or self._past_limit():
                refusal = f"{outlet.name[:MAX_LABEL_CHARACTERS]} is not monitored. {reason}"
                if self._first_seen[outlet.uid] == now:
                    self._log.warning(outlet.name, "%s", refusal)
                # Markers beside the EEG are no fault.
                if not self._sources or (outlet.numeric and outlet.type.upper() == "EEG") or not unusable:
                    problem = refusal
                continue
            same_name = [source for source in self._sources if source.query.fields["name"] == outlet.name]
            if self._may_continue(same_name, outlet):
                if now - self._first_seen[outlet.uid] >= SILENT_S:
                    self._replaced_at |= {old.uid: now for old in matching if same_name[0].query.matches(old)}
                    same_name[0].query = query
                continue
            name = outlet.name[:MAX_LABEL_CHARACTERS]
            duplicates = {
                (other.source_id, other.hostname) for other in matching if other.name == outlet.name
            }
            if same_name or len(duplicates) > 1:
                name += f" ({outlet.source_id[:64]}@{outlet.hostname[:64]})"
            self._sources.append(
                source := LslSource(query, name=self._prefix + name, overrides=self._overrides)
            )
            watched.add(_identity(query))
            yield source
        self.problem = problem

    def _may_continue(self, same_name: list[LslSource], outlet: Outlet) -> bool:
        if len(same_name) != 1 or same_name[0].query.fields["hostname"] != outlet.hostname:
            return False
        if outlet.uid in self._replaced_at:
            return False
        (source,) = same_name
        plainly_named = source.name == self._prefix + outlet.name[:MAX_LABEL_CHARACTERS]
        return plainly_named and source.last_sample < self._first_seen[outlet.uid] + 0.5

    def _past_limit(self) -> str:
        full = len(self._sources) >= MAX_FOUND_STREAMS
        return f"One address takes at most {MAX_FOUND_STREAMS} streams. Narrow the query." if full else ""


def _identity(query: Query) -> tuple[str, ...]:
    return tuple(query.fields[key] for key in _IDENTITY)


def open_lsl(uri: str, name: str | None, overrides: Overrides) -> Source | SourceFinder:
    """One LSL stream, or a finder for a query."""
    query = parse_query(uri)
    return (LslSource if "name" in query.fields else LslFinder)(query, name=name, overrides=overrides)
