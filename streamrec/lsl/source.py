"""EEG from Lab Streaming Layer, where names are not unique and an outlet can outlive its device."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncGenerator

from streamrec.channel_types import is_eeg_stream
from streamrec.channels import Overrides
from streamrec.errors import SourceLostError
from streamrec.lsl.discovery import SETTLE_S, Discovery, Outlet, Query, listing, nothing_matches
from streamrec.lsl.inlet import SILENT_S, Reader
from streamrec.runtime.sparse_log import SparseLog
from streamrec.sources.source import Source
from streamrec.stream import Block, StreamInfo

log = logging.getLogger(__name__)

_SURVEY_S = 0.1
_REOPEN_S = 1.0
# A connection whose peer vanished without a word looks like a silent outlet, so it is renewed.
_RENEW_S = 30.0
_OVERLAP_S = 1.0
# Refused twins are opened again every few seconds, and the reason stands in between.
_TWINS_S = 10.0
_MAX_READERS = 8


class LslSource(Source):
    """The one outlet that matches ``query`` and sends samples.

    Every matching outlet is read. One that sends at the same time as ours is another device, and is
    never taken in its place.

    Attributes:
        query: What an outlet must match. A finder changes it when a device comes back under a new id.
        last_sample: ``time.monotonic()`` when our outlet last sent one.
    """

    def __init__(self, query: Query, *, name: str | None, overrides: Overrides) -> None:
        super().__init__(name or query.fields["name"])
        self.query = query
        self.last_sample = -math.inf
        self._overrides = overrides
        self._discovery: Discovery | None = None
        self._readers: dict[str, Reader] = {}
        self._ours: Reader | None = None
        self._rivals: set[str] = set()
        self._eeg_hosts: set[str] = set()
        self._twins: set[str] = set()
        self._twins_reason, self._twins_at = "", -math.inf
        self._next_look = 0.0
        self._changed = asyncio.Event()
        self._log = SparseLog(log)

    @property
    def received_at(self) -> float:
        """When our outlet last sent a sample, which may still wait to be counted."""
        return self._ours.last_sample if self._ours else -math.inf

    async def connect(self) -> AsyncGenerator[StreamInfo | Block, None]:
        """Find the outlet and deliver its samples, until no outlet is left or two compete."""
        self._discovery = self._discovery or Discovery.shared()
        if self._ours:
            self._ours.backlog.resend_info()
        began = time.monotonic()
        ticks = asyncio.create_task(self._tick())
        due = 0.0
        try:
            while True:
                self._changed.clear()
                while self._ours and (item := self._ours.backlog.take()):
                    self.last_sample = self._ours.last_sample
                    yield item
                if (now := time.monotonic()) >= due:
                    due = now + _SURVEY_S / 2
                    self._survey(self._discovery, now, patient=now - began < SETTLE_S)
                await self._changed.wait()
        finally:
            ticks.cancel()
            for reader in self._readers.values():
                reader.stop()
            for reader in self._readers.values():
                await reader.stopped()

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(_SURVEY_S if self.problem or not self._ours else 5 * _SURVEY_S)
            self._changed.set()

    def _survey(self, discovery: Discovery, now: float, *, patient: bool) -> None:
        ours = self._ours
        if ours and len(self._readers) == 1 and now < self._next_look and not self._silent(ours, now):
            return
        self._next_look = now + 5 * _SURVEY_S
        visible = discovery.outlets()
        matching = [outlet for outlet in visible if self.query.matches(outlet)]
        self._eeg_hosts |= {outlet.hostname for outlet in matching if is_eeg_stream(outlet.type)}
        self._tend_readers([outlet for outlet in matching if not self._flaw(outlet)], now)
        if ours:
            self._mark_rivals(ours)
            if not self._silent(ours, now):
                self.problem = ""
                return
        if not discovery.settled:
            self.problem = "Looking for the LSL stream."
            return
        if self._choose(now):
            return
        self.problem = self._why_silent(matching, visible, now)
        if not patient and not any(reader.running for reader in self._readers.values()):
            reason, self.problem = self.problem, ""
            raise SourceLostError(reason)

    def _flaw(self, outlet: Outlet) -> str:
        any_type = "type" in self.query.fields
        flaw = outlet.flaw(fs=self._overrides.fs, any_type=any_type)
        if flaw or any_type or not outlet.type or is_eeg_stream(outlet.type):
            return flaw
        if outlet.hostname in self._eeg_hosts:
            return (
                f"Its type is {outlet.type[:64]}, and this device's EEG comes in another outlet. "
                "Start that one, or give the type in the address."
            )
        return ""

    @staticmethod
    def _silent(reader: Reader, now: float) -> bool:
        return not reader.running or now - reader.last_sample > SILENT_S

    def _tend_readers(self, usable: list[Outlet], now: float) -> None:
        uids = {outlet.uid for outlet in usable}
        for uid, reader in list(self._readers.items()):
            if reader.running:
                stale = now - max(reader.last_sample, reader.opened) > _RENEW_S
                if stale or not self.query.matches(reader.outlet) or self._flaw(reader.outlet):
                    reader.stop()
            elif uid not in uids:
                if reader is not self._ours:
                    del self._readers[uid]
            elif not reader.final and now - reader.opened >= (_REOPEN_S if reader.failure else 0.0):
                reader.start()
        for outlet in usable:
            if outlet.uid not in self._readers and len(self._readers) < _MAX_READERS:
                reader = Reader(outlet, self.name, self._overrides, self.counters, self._changed.set)
                self._readers[outlet.uid] = reader
                reader.start()

    def _mark_rivals(self, ours: Reader) -> None:
        for uid, other in self._readers.items():
            together = min(ours.last_sample, other.last_sample) - max(ours.sending_since, other.sending_since)
            if other is not ours and together > _OVERLAP_S and uid not in self._rivals:
                self._rivals.add(uid)
                address = other.outlet.address_among([ours.outlet])
                self._log.warning(
                    "twin", "%s: a second device has this name, and is not monitored: %s", self.name, address
                )
            if uid in self._rivals:
                other.backlog.clear()

    def _choose(self, now: float) -> bool:
        """Take the one outlet that sends, if there is exactly one, and say whether there is."""
        others = [r for uid, r in self._readers.items() if r is not self._ours and uid not in self._rivals]
        others = [reader for reader in others if not self._flaw(reader.outlet)]
        # A short replay may have ended before it is chosen.
        sending = [r for r in others if now - r.last_sample <= SILENT_S and (r.running or r.final)]
        if len(sending) > 1:
            for reader in sending:
                reader.backlog.clear()
                reader.last_sample = -math.inf
            self._twins, self._twins_at = {reader.outlet.uid for reader in sending}, now
            self.problem = self._twins_reason = (
                f"{len(sending)} LSL streams match {self.query} and send samples: "
                f"{listing([reader.outlet for reader in sending])}. "
                "Give one of these addresses, or stop the others."
            )
            raise SourceLostError(self.problem)
        undecided = [r for r in others if r.running and r not in sending and now - r.opened < SILENT_S]
        if not sending or undecided:
            return False
        if self._ours:
            log.info("%s: a new outlet on %s has taken this name.", self.name, sending[0].outlet.hostname)
        self._ours, self.problem = sending[0], ""
        self._ours.backlog.resend_info()
        selection = self._ours.selection
        assert selection
        self._log.info(selection.summary, "%s: %s", self.name, selection.summary)
        for note in selection.notes:
            self._log.warning(note, "%s: %s", self.name, note)
        self._changed.set()
        return True

    def _why_silent(self, matching: list[Outlet], visible: list[Outlet], now: float) -> str:
        twins = sum(outlet.uid in self._twins for outlet in matching)
        if twins > 1 and now - self._twins_at < _TWINS_S:
            return self._twins_reason
        if rivals := [outlet for outlet in matching if outlet.uid in self._rivals]:
            return (
                f"The device has stopped. The stream of the same name on {rivals[0].hostname} is another "
                "device, since both sent at once, and is not taken in its place."
            )
        readers = sorted(self._readers.values(), key=lambda reader: reader.opened, reverse=True)
        if any(reader.running and reader.answered for reader in readers):
            return "The LSL outlet is there but sends no samples. Check that the device is on and in range."
        uids = {outlet.uid for outlet in matching}
        if failure := next((r.failure for r in readers if r.failure and r.outlet.uid in uids), ""):
            return failure
        if any(reader.running for reader in readers):
            return "The LSL outlet is found, and the connection is being made."
        # What is wrong with the EEG, or that it has gone, says more than the device's other outlets do.
        eeg = [outlet for outlet in matching if is_eeg_stream(outlet.type)]
        if flaw := next(filter(None, map(self._flaw, eeg if eeg or self._ours else matching)), ""):
            return f"The LSL stream cannot be used. {flaw}"
        if self._ours and self._ours.failure:
            return f"{self._ours.failure} Start its sender again."
        return nothing_matches(self.query, visible)
