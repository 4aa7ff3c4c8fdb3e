"""One LSL outlet, read by a thread of its own, since liblsl's calls block."""

import asyncio
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pylsl
import pylsl.util
from numpy.typing import NDArray

from streamrec.channels import Channel, Overrides, Selection, select, with_known_types
from streamrec.errors import InputError
from streamrec.lsl.discovery import Outlet, text_of
from streamrec.lsl.library import check_file_limit
from streamrec.lsl.timing import ReplayCounter, SampleCounter
from streamrec.runtime.waits import Backoff, poll
from streamrec.sources.backlog import Backlog, QueuedBlock
from streamrec.sources.limits import MAX_LABEL_CHARACTERS, MIN_RATE_HZ
from streamrec.stream import Block, StreamInfo

REPLAY_VERSION = 1
REPLAY_ID = "streamrec-replay-"
SILENT_S = 2.0

_THREAD = "streamrec-lsl"
_OPEN_S = 2.0
_PULL_S = 0.1
_GATHER_S = 0.001
_PERIOD_S = 0.008
_LOW_LATENCY_PERIOD_S = 0.001
_PULL_VALUES = 2**15
_BUFFER_VALUES = 2**25
# What an outlet keeps by default. An inlet takes the memory for its whole buffer at once.
_DEVICE_BUFFER_S = 360
_CLOCK_OFFSET_EVERY_S = 0.5


def buffer_s(fs: float, channels: int) -> int:
    """How many seconds of a stream liblsl may hold before it drops the oldest."""
    return min(max(round(_BUFFER_VALUES / (fs * (channels + 16))), 2), 3600)


class InletReader:
    """Fills ``backlog`` from one outlet. It can be started again, and the indices then go on.

    Attributes:
        selection: The channels, once the outlet has described them.
        sending_since, last_sample: ``time.monotonic()`` at the two ends of the latest unbroken stretch.
        opened: ``time.monotonic()`` at the latest start, or when the outlet then answered.
        failure: Why the thread ended, if not because it was told to.
        final: Whether starting again cannot help.
        low_latency: Whether to spend more CPU time, and hand samples over sooner.
    """

    def __init__(
        self,
        outlet: Outlet,
        name: str,
        overrides: Overrides,
        counters: Counter[str],
        on_change: Callable[[], None],
    ) -> None:
        self.outlet = outlet
        self.backlog = Backlog(counters)
        self.selection: Selection | None = None
        self._info: StreamInfo
        self.sending_since = math.inf
        self.last_sample = -math.inf
        self.opened = -math.inf
        self.running = False
        self.answered = False
        self.failure = ""
        self.final = self.low_latency = False
        self._name = name
        self._overrides = overrides
        self._counters = counters
        self._on_change = on_change
        self._counter: SampleCounter | ReplayCounter | None = None
        self._end = math.inf
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """Open the outlet and read it."""
        self.answered, self.opened = False, time.monotonic()
        try:
            check_file_limit(1 + sum(thread.name == _THREAD for thread in threading.enumerate()))
        except InputError as error:
            self.failure = str(error)
            return
        self.running = True
        self._loop = asyncio.get_running_loop()
        self._stop.clear()
        self._thread = threading.Thread(target=self._run, name=_THREAD, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Tell the thread to close its inlet."""
        self._stop.set()

    async def stopped(self) -> None:
        """Wait for the thread. A process that exits inside a call to liblsl can crash."""
        await poll(lambda: not (self._thread and self._thread.is_alive()), Backoff(0.01, 0.01))
        await asyncio.sleep(0)

    def _run(self) -> None:
        failure, final = "", False
        try:
            if self._read():
                failure, final = "The replay has ended.", True
        except pylsl.util.LostError:
            failure = f"The LSL outlet on {self.outlet.hostname} has gone."
        except pylsl.util.TimeoutError:
            failure = (
                f"The LSL outlet on {self.outlet.hostname} is visible but does not answer. "
                "Check that its firewall lets TCP ports 16572 to 16604 in."
            )
        except InputError as error:
            failure, final = f"The LSL stream cannot be used. {error}", True
        except Exception as error:
            failure = f"Reading the LSL stream failed: {error!r}."
        self._call_in_loop(self._ended, self._counter.flush() if self._counter else [], failure, final)

    def _read(self) -> bool:
        outlet = self.outlet
        fs = self._overrides.fs or outlet.fs
        held_s = buffer_s(fs, outlet.channels)
        if not outlet.source_id.startswith(REPLAY_ID):
            held_s = min(held_s, _DEVICE_BUFFER_S)
        # liblsl counts in seconds at the declared rate, and takes an irregular one for 100 Hz.
        held = math.ceil(held_s * fs / max(outlet.fs or 100.0, MIN_RATE_HZ))
        # With recovery, liblsl would hide a dead outlet and switch to one of the same name: another patient.
        inlet = pylsl.StreamInlet(outlet.handle, max_buflen=held, recover=False, as_numpy=True)
        if self.selection is None:
            self._describe(inlet.info(_OPEN_S))
        assert self.selection
        assert self._counter
        inlet.open_stream(_OPEN_S)
        self.opened, self.answered = time.monotonic(), True
        sender_time = None if self._info.replay else SenderTime(inlet)
        for samples, stamps in _chunks(inlet, max(_PULL_VALUES // outlet.channels, 64), self.low_latency):
            now = time.monotonic()
            if len(stamps):
                if now - self.last_sample > SILENT_S:
                    self.sending_since = now
                self.last_sample = now
            blocks = self._counter.update(self.selection.pick(samples), stamps, now)
            if blocks := sender_time.stamp(blocks, stamps) if sender_time else blocks:
                self._call_in_loop(self._deliver, blocks)
                if blocks[-1].end >= self._end:
                    # Closing the inlet tells the replay that everything has arrived.
                    return True
            if self._stop.is_set():
                break
        return False

    def _describe(self, info: Any) -> None:
        if text_of(info.uid) != self.outlet.uid:
            raise pylsl.util.LostError  # A newer outlet has taken over its port.
        selection = select(_channels(info, self.outlet), self._overrides, source="stream")
        uid, serial = self.outlet.uid, f"{self.outlet.source_id}@{self.outlet.hostname}"
        self._info = StreamInfo(
            self._name, selection.fs, selection.labels, selection.unit, uid, serial=serial
        )
        replay = info.desc().child("streamrec")
        if replay.empty():
            self._counter = SampleCounter(selection.fs, self._counters)
        else:
            self._info = replace(self._info, replay=True)
            origin, self._end = _replay_fields(replay)
            self._counter = ReplayCounter(self.outlet.fs, origin)
        self.selection = selection

    def _call_in_loop(self, callback: Callable[..., None], *args: Any) -> None:
        try:
            self._loop.call_soon_threadsafe(callback, *args)
        except RuntimeError:  # The loop has closed.
            self._stop.set()

    def _deliver(self, blocks: list[Block]) -> None:
        for block in blocks:
            self.backlog.put(QueuedBlock(self._info, block))
        self._on_change()

    def _ended(self, blocks: list[Block], failure: str, final: bool) -> None:
        self.running, self.failure, self.final = False, failure, final
        self._deliver(blocks)


def _chunks(inlet: Any, most: int, low_latency: bool) -> Iterator[tuple[Any, Any]]:
    """Samples and timestamps as they come, with an empty chunk now and then while none do."""
    period_s = _LOW_LATENCY_PERIOD_S if low_latency else _PERIOD_S
    while True:
        asked = time.monotonic()
        samples, stamps = inlet.pull_chunk(_PULL_S, 1)
        if not len(stamps):
            yield samples, stamps
            continue
        frequent = time.monotonic() - asked < period_s
        # A chunk's first sample wakes us before its last is in.
        if not low_latency:
            time.sleep(_GATHER_S)
        with suppress(pylsl.util.LostError):  # The next pull raises it again.
            more, later = inlet.pull_chunk(0.0, most)
            samples, stamps = np.concatenate((samples, more)), np.concatenate((stamps, later))
        yield samples, stamps
        # Single samples would wake us one by one, so they are fetched at fixed intervals instead.
        while frequent and len(stamps):
            if len(stamps) < most:
                time.sleep(period_s)
            samples, stamps = inlet.pull_chunk(0.0, most)
            yield samples, stamps


def _channels(info: Any, outlet: Outlet) -> list[Channel]:
    """What the outlet says of each. pylsl's own getters print to stdout."""
    channels = []
    node = info.desc().child("channels").child("channel")
    for _ in range(outlet.channels):
        label, name, kind, unit = (
            text_of(node.child_value, key).strip()[:MAX_LABEL_CHARACTERS]
            for key in ("label", "name", "type", "unit")
        )
        channels.append(Channel(label or name, outlet.fs, unit, kind))
        node = node.next_sibling("channel")
    return with_known_types(outlet.name, channels)


def _replay_fields(element: Any) -> tuple[float, float]:
    try:
        if (version := int(element.child_value("version"))) <= REPLAY_VERSION:
            return float(element.child_value("origin")), float(element.child_value("end"))
    except ValueError:
        raise InputError("Its description has a streamrec element that cannot be read.") from None
    raise InputError(f"It is a replay in format version {version}. Upgrade streamrec to read it.")


class SenderTime:
    """Gives blocks their Unix ``time`` from the timestamps, once liblsl has measured the clock offset."""

    def __init__(self, inlet: Any) -> None:
        self._inlet = inlet
        self._waiting: NDArray[np.float64] = np.empty(0)
        self._to_unix_s, self._renew_at = math.nan, -math.inf

    def stamp(self, blocks: list[Block], stamps: NDArray[np.float64]) -> list[Block]:
        """Take a chunk's ``stamps``. Over all calls, ``blocks`` hold the chunks' samples in order."""
        if (now := pylsl.local_clock()) >= self._renew_at:
            self._renew_at = now + _CLOCK_OFFSET_EVERY_S
            # liblsl measures in the background. The next pull reports a lost outlet.
            with suppress(pylsl.util.TimeoutError, pylsl.util.LostError):
                self._to_unix_s = self._inlet.time_correction(0.0) + time.time() - pylsl.local_clock()
        self._waiting = np.concatenate((self._waiting, stamps))
        stamped = []
        for block in blocks:
            taken = float(self._waiting[0]) + self._to_unix_s
            self._waiting = self._waiting[len(block.samples) :]
            stamped.append(replace(block, time=taken) if math.isfinite(taken) else block)
        return stamped
