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
from streamrec.lsl.inlet import SILENT_S, InletReader
from streamrec.runtime.sparse_log import SparseLog
from streamrec.sources.source import Source
from streamrec.stream import Block, StreamInfo

log = logging.getLogger(__name__)

_CHECK_S = 0.1
_REOPEN_S = 1.0
# A connection whose peer vanished silently looks like a silent outlet, so it is renewed.
_RENEW_S = 30.0
_OVERLAP_S = 1.0
# Outlets that were refused as ambiguous are retried every few seconds. The reason is shown meanwhile.
_AMBIGUOUS_S = 10.0
_MAX_READERS = 8


class LslSource(Source):
    """The one outlet that matches ``query`` and sends samples.

    Every matching outlet is read. One that sends at the same time as the chosen one is another device,
    and is never taken in its place.

    Attributes:
        query: What an outlet must match. A finder changes it when a device comes back under a new id.
        last_sample: ``time.monotonic()`` when the chosen outlet last sent a sample.
    """

    def __init__(self, query: Query, *, name: str | None, overrides: Overrides) -> None:
        super().__init__(name or query.fields["name"])
        self.query = query
        self.last_sample = -math.inf
        self._overrides = overrides
        self._discovery: Discovery | None = None
        self._readers: dict[str, InletReader] = {}
        self._chosen: InletReader | None = None
        self._other_devices: set[str] = set()
        self._eeg_hosts: set[str] = set()
        self._ambiguous: set[str] = set()
        self._ambiguous_reason, self._ambiguous_at = "", -math.inf
        self._next_look = 0.0
        self._changed = asyncio.Event()
        self._log = SparseLog(log)

    @property
    def received_at(self) -> float:
        """When the chosen outlet last sent a sample, which may still wait to be counted."""
        return self._chosen.last_sample if self._chosen else -math.inf

    async def connect(self) -> AsyncGenerator[StreamInfo | Block, None]:
        """Find the outlet and deliver its samples, until no outlet is left or two send at once."""
        self._discovery = self._discovery or Discovery.shared()
        if self._chosen:
            self._chosen.backlog.resend_info()
        began = time.monotonic()
        ticks = asyncio.create_task(self._tick())
        due = 0.0
        try:
            while True:
                self._changed.clear()
                while self._chosen and (item := self._chosen.backlog.take()):
                    self.last_sample = self._chosen.last_sample
                    yield item
                if (now := time.monotonic()) >= due:
                    due = now + _CHECK_S / 2
                    self._check_outlets(self._discovery, now, starting=now - began < SETTLE_S)
                await self._changed.wait()
        finally:
            ticks.cancel()
            for reader in self._readers.values():
                reader.stop()
            for reader in self._readers.values():
                await reader.stopped()

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(_CHECK_S if self.problem or not self._chosen else 5 * _CHECK_S)
            self._changed.set()

    def _check_outlets(self, discovery: Discovery, now: float, *, starting: bool) -> None:
        chosen = self._chosen
        if chosen and len(self._readers) == 1 and now < self._next_look and not self._silent(chosen, now):
            return
        self._next_look = now + 5 * _CHECK_S
        visible = discovery.outlets()
        matching = [outlet for outlet in visible if self.query.matches(outlet)]
        self._eeg_hosts |= {outlet.hostname for outlet in matching if is_eeg_stream(outlet.type)}
        self._update_readers([outlet for outlet in matching if not self._why_unusable(outlet)], now)
        if chosen:
            self._mark_other_devices(chosen)
            if not self._silent(chosen, now):
                self.problem = ""
                return
        if not discovery.settled:
            self.problem = "Looking for the LSL stream."
            return
        if self._choose(now):
            return
        self.problem = self._why_silent(matching, visible, now)
        if not starting and not any(reader.running for reader in self._readers.values()):
            reason, self.problem = self.problem, ""
            raise SourceLostError(reason)

    def _why_unusable(self, outlet: Outlet) -> str:
        any_type = "type" in self.query.fields
        unusable = outlet.why_unusable(fs=self._overrides.fs, any_type=any_type)
        if unusable or any_type or not outlet.type or is_eeg_stream(outlet.type):
            return unusable
        if outlet.hostname in self._eeg_hosts:
            return (
                f"Its type is {outlet.type[:64]}, and this device's EEG comes in another outlet. "
                "Start that one, or give the type in the address."
            )
        return ""

    @staticmethod
    def _silent(reader: InletReader, now: float) -> bool:
        return not reader.running or now - reader.last_sample > SILENT_S

    def _update_readers(self, usable: list[Outlet], now: float) -> None:
        uids = {outlet.uid for outlet in usable}
        for uid, reader in list(self._readers.items()):
            if reader.running:
                stale = now - max(reader.last_sample, reader.opened) > _RENEW_S
                if stale or not self.query.matches(reader.outlet) or self._why_unusable(reader.outlet):
                    reader.stop()
            elif uid not in uids:
                if reader is not self._chosen:
                    del self._readers[uid]
            elif not reader.final and now - reader.opened >= (_REOPEN_S if reader.failure else 0.0):
                reader.start()
        for outlet in usable:
            if outlet.uid not in self._readers and len(self._readers) < _MAX_READERS:
                reader = InletReader(outlet, self.name, self._overrides, self.counters, self._changed.set)
                reader.low_latency = self.low_latency
                self._readers[outlet.uid] = reader
                reader.start()

    def _mark_other_devices(self, chosen: InletReader) -> None:
        for uid, other in self._readers.items():
            together = min(chosen.last_sample, other.last_sample) - max(
                chosen.sending_since, other.sending_since
            )
            if other is not chosen and together > _OVERLAP_S and uid not in self._other_devices:
                self._other_devices.add(uid)
                address = other.outlet.address_among([chosen.outlet])
                self._log.warning(
                    "twin", "%s: a second device has this name, and is not monitored: %s", self.name, address
                )
            if uid in self._other_devices:
                other.backlog.clear()

    def _choose(self, now: float) -> bool:
        """Take the one outlet that sends, if there is exactly one, and say whether there is."""
        others = [
            r for uid, r in self._readers.items() if r is not self._chosen and uid not in self._other_devices
        ]
        others = [reader for reader in others if not self._why_unusable(reader.outlet)]
        # A short replay may have ended before it is chosen.
        sending = [r for r in others if now - r.last_sample <= SILENT_S and (r.running or r.final)]
        if len(sending) > 1:
            for reader in sending:
                reader.backlog.clear()
                reader.last_sample = -math.inf
            self._ambiguous, self._ambiguous_at = {reader.outlet.uid for reader in sending}, now
            self.problem = self._ambiguous_reason = (
                f"{len(sending)} LSL streams match {self.query} and send samples: "
                f"{listing([reader.outlet for reader in sending])}. "
                "Give one of these addresses, or stop the others."
            )
            raise SourceLostError(self.problem)
        undecided = [r for r in others if r.running and r not in sending and now - r.opened < SILENT_S]
        if not sending or undecided:
            return False
        if self._chosen:
            log.info("%s: a new outlet on %s has taken this name.", self.name, sending[0].outlet.hostname)
        self._chosen, self.problem = sending[0], ""
        self._chosen.backlog.resend_info()
        selection = self._chosen.selection
        assert selection
        self._log.info(selection.summary, "%s: %s", self.name, selection.summary)
        for note in selection.notes:
            self._log.warning(note, "%s: %s", self.name, note)
        self._changed.set()
        return True

    def _why_silent(self, matching: list[Outlet], visible: list[Outlet], now: float) -> str:
        duplicates = sum(outlet.uid in self._ambiguous for outlet in matching)
        if duplicates > 1 and now - self._ambiguous_at < _AMBIGUOUS_S:
            return self._ambiguous_reason
        if other_devices := [outlet for outlet in matching if outlet.uid in self._other_devices]:
            return (
                f"The device has stopped. The stream of the same name on {other_devices[0].hostname} is "
                "another device, since both sent at once, and is not taken in its place."
            )
        readers = sorted(self._readers.values(), key=lambda reader: reader.opened, reverse=True)
        if any(reader.running and reader.answered for reader in readers):
            return "The LSL outlet is there but sends no samples. Check that the device is on and in range."
        uids = {outlet.uid for outlet in matching}
        if failure := next((r.failure for r in readers if r.failure and r.outlet.uid in uids), ""):
            return failure
        if any(reader.running for reader in readers):
            return "The LSL outlet is found, and the connection is being made."
        # Report on the EEG outlet, even if it has gone, rather than on the device's other outlets.
        eeg = [outlet for outlet in matching if is_eeg_stream(outlet.type)]
        if unusable := next(
            filter(None, map(self._why_unusable, eeg if eeg or self._chosen else matching)), ""
        ):
            return f"The LSL stream cannot be used. {unusable}"
        if self._chosen and self._chosen.failure:
            return f"{self._chosen.failure} Start its sender again."
        return nothing_matches(self.query, visible)
