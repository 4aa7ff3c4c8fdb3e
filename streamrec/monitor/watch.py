"""A monitor inside another program: its alerts, by ``for`` or ``async for``."""

import asyncio
import os
import sys
import threading
import weakref
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from typing import Any, Self

from streamrec.alert import Alert
from streamrec.detection.compiling import prepare_kernels
from streamrec.detection.settings import ConfigLike
from streamrec.errors import InputError
from streamrec.monitor.identity import default_name
from streamrec.monitor.journal import Journal
from streamrec.monitor.source_list import WatchedSource, open_sources
from streamrec.monitor.supervisor import Monitor
from streamrec.monitor.trigger_targets import trigger_sender
from streamrec.runtime.event_loop import new_loop
from streamrec.sinks.sink import Sink
from streamrec.sinks.triggers.protocol import Triggers
from streamrec.sinks.triggers.sender import TriggerSender
from streamrec.status import MonitorStatus
from streamrec.text import absolute

# On Windows, Ctrl-C interrupts no wait on a lock, so a wait must be short.
_WAKE_S = 0.25


def watch(
    source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] = (),
    config: ConfigLike = "scalp",
    *,
    sensitivity: float | None = None,
    channels: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    fs: float | None = None,
    unit: str | None = None,
    per_channel: bool = False,
    speed: float | None = None,
    triggers: Triggers | None = None,
) -> "Watch":
    """Watch a live source as ``streamrec monitor`` does, and give its alerts to this program.

    It waits for a source that is not there yet, connects again to one that goes away, and gives a
    ``signal_lost`` alert meanwhile. It handles no signal, and stores nothing but the log of ``triggers``.

    Args:
        source: ``lsl://NAME``, ``mqtt://HOST:PORT/TOPIC``, ``sim://SCENARIO``, a file, or a list of them.
            Not needed where the config lists ``[[streams]]``.
        config: A preset's name, a TOML file, or the same tables as a dict.
        sensitivity: In place of the config's.
        channels: The labels to use. By default, all EEG.
        labels: A name for each channel in order, in place of the source's own.
        fs: The rate in hertz, in place of the source's own.
        unit: The unit of its values (nV, uV, mV or V), in place of its own.
        per_channel: Whether each channel is a subject of its own.
        speed: For files and ``sim://``, times real time: 1 by default, ``math.inf`` for no pauses.
        triggers: Where to send a trigger as an episode starts. A trigger does not wait for the loop.

    Returns:
        A ``Watch``, which gives each ``Alert`` to ``for`` or ``async for``. Only a recording comes to an end.

    Raises:
        InputError: At once, for an address or a config that can never work.

    >>> for alert in watch("sim://demo", speed=1000):
    ...     if alert.kind == "ictal":
    ...         break
    >>> alert.phase
    'start'
    """
    sources: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(each, str | os.PathLike) for each in sources):
        raise InputError("A source is an address or a path. Give an array or a Raw to streamrec.Detector.")
    channels, labels = ([names] if isinstance(names, str) else names for names in (channels, labels))
    watched = open_sources(
        [os.fspath(each) for each in sources],
        config,
        sensitivity=sensitivity,
        channels=channels,
        labels=labels,
        fs=fs,
        unit=unit,
        per_channel=per_channel,
        speed=speed,
    )
    if triggers is None:
        return Watch(watched)
    if not isinstance(triggers, Triggers):
        raise InputError("Give the targets of triggers to streamrec.Triggers, as in Triggers(function).")
    name = default_name(
        absolute(os.fspath(each)) for each in sources or [each.source.name for each in watched]
    )
    return Watch(watched, trigger_sender(triggers, watched, name))


class Watch:
    """The alerts of ``watch``, for one ``for`` or ``async for`` loop.

    The monitor starts with the loop and stops when the loop is left, also by ``break``, an exception or
    Ctrl-C. It runs on a thread of its own, so a slow loop loses no sample: the alerts wait for it.
    """

    def __init__(self, sources: Sequence[WatchedSource], triggers: TriggerSender | None = None) -> None:
        self._monitor = _MonitorThread(sources, triggers)
        # Also when this object is dropped, or Python exits, between two calls of next().
        weakref.finalize(self, self._monitor.stop)

    @property
    def status(self) -> MonitorStatus | None:
        """How each stream is doing, at most a second ago; None before the start."""
        return self._monitor.latest_status

    def close(self) -> None:
        """Stop the monitor, from any thread. A loop still gets the ends of the open episodes.

        Returns:
            None, once the source is disconnected.
        """
        self._monitor.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __next__(self) -> Alert:
        self._monitor.start()
        while True:
            with suppress(Empty):
                if alert := self._monitor.take(_WAKE_S):
                    return alert
                raise StopIteration

    async def __anext__(self) -> Alert:
        loop, ready = asyncio.get_running_loop(), asyncio.Event()
        self._monitor.on_ready = lambda: loop.call_soon_threadsafe(ready.set)
        self._monitor.start()
        while True:
            with suppress(Empty):
                if alert := self._monitor.take(0):
                    return alert
                raise StopAsyncIteration
            await ready.wait()
            ready.clear()

    def __iter__(self) -> Iterator[Alert]:
        self._check_unused()
        # Python closes a generator when its loop is left. It tells no other kind of iterator.
        with self:
            while alert := next(self, None):
                yield alert

    async def __aiter__(self) -> AsyncIterator[Alert]:
        self._check_unused()
        try:
            while alert := await anext(self, None):
                yield alert
        finally:
            self._monitor.stop(wait=False)
            await asyncio.to_thread(self.close)

    def _check_unused(self) -> None:
        if self._monitor.is_stopped:
            # An empty loop would look like a recording without seizures.
            raise InputError("This watch has stopped. Call streamrec.watch again for another loop.")


class _MonitorThread(Sink):
    """A monitor on a thread and an event loop of its own, and its only sink.

    Attributes:
        on_ready: Called on that thread when there is something to ``take``.
        is_stopped: Whether ``stop`` has been called.
    """

    def __init__(self, sources: Sequence[WatchedSource], triggers: TriggerSender | None) -> None:
        super().__init__("watch")
        self.latest_status: MonitorStatus | None = None
        self.on_ready: Callable[[], object] = lambda: None
        self.is_stopped = False
        self._sources, self._triggers = sources, triggers
        self._alerts: SimpleQueue[Alert | None] = SimpleQueue()
        self._error: BaseException | None = None
        self._interrupt: Callable[[], object] = lambda: None
        self._thread = threading.Thread(target=self._run, name="streamrec-watch", daemon=True)

    async def alert(self, alert: Alert) -> None:
        self._put(alert)

    async def status(self, status: MonitorStatus) -> None:
        self.latest_status = status

    def start(self) -> None:
        if self._thread.ident is None:
            self._thread.start()

    def take(self, timeout_s: float) -> Alert | None:
        """The next alert, or None after the last. Raises ``Empty``, or what ended the monitor."""
        if alert := self._alerts.get(timeout=timeout_s):
            return alert
        self._alerts.put(None)
        if error := self._error:
            raise error
        return None

    def stop(self, *, wait: bool = True) -> None:
        self.is_stopped = True
        with suppress(RuntimeError):  # The loop has closed.
            self._interrupt()
        # The garbage collector can call this on the monitor's own threads, which its end waits for.
        is_own = threading.current_thread().name.startswith("streamrec")
        if wait and self._thread.is_alive() and not (is_own or sys.is_finalizing()):
            self._thread.join()

    def _put(self, alert: Alert | None) -> None:
        self._alerts.put(alert)
        with suppress(RuntimeError):  # The taker's loop has closed.
            self.on_ready()

    def _run(self) -> None:
        try:
            prepare_kernels(subject.config() for each in self._sources for subject in each.subjects)
            with closing(Journal(None)) as journal, asyncio.Runner(loop_factory=new_loop) as runner:
                monitor, loop = Monitor("watch", self._sources, [self], journal), runner.get_loop()
                monitor.triggers = self._triggers
                self._interrupt = lambda: loop.call_soon_threadsafe(monitor.stopping.set)
                if not self.is_stopped:
                    runner.run(monitor.run())
                    if monitor.failures:
                        raise InputError(" ".join(monitor.failures))
        except BaseException as error:
            self._error = error
        finally:
            self._put(None)
