"""A worker process: it holds detectors and answers calls to them. It has no source, sink or file.

A request is ``(ticket, key, method, arguments, urgent)``, where ``key`` names a detector. Its answer is
``(ticket, result)``, and a result may be a ``DetectorError``.
"""

import ctypes
import logging
import multiprocessing
import os
import selectors
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from heapq import heappop, heappush
from typing import Any, NoReturn

from numba.core import event

from streamrec.detection.compiling import prepare_kernels
from streamrec.detection.settings import Config, load_config
from streamrec.monitor.analyser import Analyser, DetectorError, Verdict
from streamrec.monitor.frames import FrameReader, encode
from streamrec.monitor.process import settle_memory
from streamrec.monitor.threads import HEAD_START_S
from streamrec.registry import Plugin, mismatch
from streamrec.version import __version__

# A terminal or a service manager sends these to every process. The main process still needs its workers
# then, to save the baselines.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
# The ticket of a log record, which answers no request.
LOG_TICKET = -1

# Answers that nobody is waiting for go out together, since each wakes the main process.
_ANSWER_WITHIN_S = 0.025
_READ_BYTES = 2**20
_PR_SET_PDEATHSIG = 1


class Activity(ctypes.Structure):
    """What a worker is doing, in memory that the main process can read when it hangs or has died.

    Attributes:
        key: The detector that is being called, or 0.
        compiling: Above 0 while kernels are compiled or loaded, which may take long.
    """

    _fields_ = (("key", ctypes.c_int64), ("compiling", ctypes.c_int64))


def serve(link: socket.socket, activity: Activity) -> NoReturn:
    """Answer the main process for as long as it lives."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    _end_with_parent()
    server = _Server(link, activity)
    log = logging.getLogger("streamrec")
    log.handlers, log.propagate = [_LogRelay(server.answers)], False
    log.setLevel(logging.INFO)
    event.register("numba:compile", _Compiling(activity))
    with suppress(OSError, EOFError):
        server.run()
    os._exit(0)


def _end_with_parent() -> None:
    """The link closes with the main process, but a worker that hangs would not notice that."""
    parent = multiprocessing.parent_process()
    assert parent
    if sys.platform == "linux":
        # This ends even a process that is stopped, or holds the GIL for ever.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))

    def wait() -> None:
        parent.join()
        os._exit(0)

    threading.Thread(target=wait, name="streamrec-parent", daemon=True).start()


class _Server:
    def __init__(self, link: socket.socket, activity: Activity) -> None:
        link.setblocking(True)
        self.answers: list[tuple[int, Any]] = []
        self._link, self._activity = link, activity
        self._frames = FrameReader()
        self._requests: list[tuple[float, int, int, str, tuple[Any, ...], bool]] = []
        self._analysers: dict[int, Analyser] = {}
        self._configs: dict[int, Config] = {}

    def run(self) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._link, selectors.EVENT_READ)
            answered_at = 0.0
            while True:
                if not self._requests:
                    self._receive()
                    answered_at = time.monotonic()
                    continue
                is_awaited = self._answer_next()
                if is_awaited or not self._requests or time.monotonic() - answered_at > _ANSWER_WITHIN_S:
                    self._link.sendall(encode(self.answers))
                    self.answers.clear()
                    answered_at = time.monotonic()
                # An urgent request may have come.
                if self._requests and selector.select(0):
                    self._receive()

    def _receive(self) -> None:
        if not (data := self._link.recv(_READ_BYTES)):
            raise EOFError
        now = time.monotonic()
        for ticket, key, method, arguments, urgent in self._frames.read(data):
            heappush(self._requests, (now - urgent * HEAD_START_S, ticket, key, method, arguments, urgent))

    def _answer_next(self) -> bool:
        """Carry out the first request, and say whether its answer has alerts or is urgent."""
        _, ticket, key, method, arguments, urgent = heappop(self._requests)
        self._activity.key = key
        try:
            result = self._call(key, method, arguments)
        except DetectorError as error:
            result = error.with_traceback(None)
        self._activity.key = 0
        self.answers.append((ticket, result))
        return urgent or method == "open" or (isinstance(result, Verdict) and bool(result.alerts))

    def _call(self, key: int, method: Any, arguments: tuple[Any, ...]) -> Any:
        if method == "open":
            return self._open(key, *arguments)
        if method == "close":
            self._analysers.pop(key, None)
            return None
        return self._analysers[key].call(method, arguments)

    def _open(self, key: int, version: str, plugins: list[Plugin], number: int, table: dict[str, Any]) -> str:
        """Get ready for a detector of the config with that ``number``. Returns why not, if it cannot."""
        if number not in self._configs:
            # A package may have been upgraded since the main process imported it.
            if version != __version__:
                return f"A worker has streamrec {__version__}, and the monitor has {version}."
            self._activity.compiling += 1
            try:
                if refusal := next(filter(None, map(mismatch, plugins)), ""):
                    return refusal
                prepare_kernels([config := load_config(table)])
            except Exception as error:
                return str(DetectorError.of(error))
            finally:
                self._activity.compiling -= 1
            if not self._configs:
                settle_memory()
            self._configs[number] = config
        self._analysers[key] = Analyser(self._configs[number], time.perf_counter)
        return ""


class _Compiling(event.Listener):
    def __init__(self, activity: Activity) -> None:
        self._activity = activity

    def on_start(self, happening: event.Event) -> None:
        self._activity.compiling += 1

    def on_end(self, happening: event.Event) -> None:
        self._activity.compiling -= 1


class _LogRelay(logging.Handler):
    """Only the main process writes to stderr, which it may share with a live view."""

    def __init__(self, answers: list[tuple[int, Any]]) -> None:
        super().__init__()
        self._answers = answers

    def emit(self, record: logging.LogRecord) -> None:
        self._answers.append((LOG_TICKET, (record.name, record.levelno, self.format(record))))
