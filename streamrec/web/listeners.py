"""Events for any number of listeners, none of which can hold up the sender.

Programs get server-sent events. The page gets a WebSocket, since a browser allows a site only six other
connections, over all of its tabs.
"""

import asyncio
import json
import secrets
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice

from aiohttp import web

from streamrec.alert import Json

KEPT_EVENTS = 2000
MAX_LISTENERS = 256
STALLED_AFTER_S = 20.0


@dataclass(frozen=True)
class _Message:
    """``data`` is one line of JSON. A status has no ``id``, since only the latest counts."""

    name: str
    data: str
    id: str = ""


class Broadcast:
    """One bounded log that every listener reads at its own pace, and the latest status."""

    def __init__(self) -> None:
        self._run = secrets.token_hex(4)
        self._log: deque[_Message] = deque(maxlen=KEPT_EVENTS)
        self._count = 0
        self._status: _Message | None = None
        self._changed = asyncio.Event()

    def publish(self, name: str, data: Json) -> None:
        """Send an event that no listener may miss."""
        self._count += 1
        self._log.append(_Message(name, json.dumps(data), f"{self._run}-{self._count}"))
        self._wake()

    def status(self, data: Json) -> None:
        """Send a status. A listener that is behind gets only the latest."""
        self._status = _Message("status", json.dumps(data))
        self._wake()

    def listen(self, after: str | None = None) -> AsyncIterator[_Message]:
        """The events after the one with the id ``after``, or from now on.

        The first is ``reset`` where some cannot be given, as it is whenever a listener is too far behind.
        """
        run, _, number = (after or "").partition("-")
        resumes = run == self._run and number.isdecimal() and len(number) < 20 and int(number) <= self._count
        return self._events(int(number) if resumes else None)

    async def _events(self, taken: int | None) -> AsyncIterator[_Message]:
        status = None
        while True:
            changed, first = self._changed, self._count - len(self._log)
            if taken is None or taken < first:
                taken = self._count
                yield _Message("reset", "{}", f"{self._run}-{taken}")
            elif taken < self._count:
                taken += 1
                yield next(islice(self._log, taken - first - 1, None))
            elif self._status and self._status is not status:
                status = self._status
                yield status
            else:
                await changed.wait()

    def _wake(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()


class Listeners:
    """Each listener has a task of its own, and is cut off once it stops reading."""

    def __init__(self, broadcast: Broadcast) -> None:
        self._broadcast = broadcast
        self._open: set[asyncio.BaseTransport] = set()

    def __len__(self) -> int:
        return len(self._open)

    def close(self) -> None:
        """Cut every listener off."""
        for transport in list(self._open):
            _abort(transport)

    async def event_stream(self, request: web.Request) -> web.StreamResponse:
        """``GET /api/events``."""
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )

        async def send(event: _Message) -> None:
            number = f"id: {event.id}\n" if event.id else ""
            await response.write(f"{number}event: {event.name}\ndata: {event.data}\n\n".encode())

        with self._registered(request):
            await response.prepare(request)
            await self._relay(request, send)
        return response

    async def socket(self, request: web.Request) -> web.StreamResponse:
        """The same events for the page, which sends nothing."""
        socket = web.WebSocketResponse(compress=False, max_msg_size=1024)

        async def send(event: _Message) -> None:
            await socket.send_str(f'{{"event": "{event.name}", "data": {event.data}}}')

        with self._registered(request):
            await socket.prepare(request)
            relay = asyncio.create_task(self._relay(request, send))
            try:
                await socket.receive()
            finally:
                relay.cancel()
        return socket

    @contextmanager
    def _registered(self, request: web.Request) -> Iterator[None]:
        transport = request.transport
        if transport is None or len(self._open) >= MAX_LISTENERS:
            raise web.HTTPServiceUnavailable(text=f"The dashboard serves at most {MAX_LISTENERS} listeners.")
        self._open.add(transport)
        try:
            yield
        finally:
            self._open.discard(transport)

    async def _relay(self, request: web.Request, send: Callable[[_Message], Awaitable[None]]) -> None:
        with suppress(ConnectionError, TimeoutError):
            async for event in self._broadcast.listen(request.headers.get("Last-Event-ID")):
                async with asyncio.timeout(STALLED_AFTER_S):
                    await send(event)
        _abort(request.transport)


def _abort(transport: asyncio.BaseTransport | None) -> None:
    # close() would wait for the buffer to empty, and a stalled listener never reads it.
    if isinstance(transport, asyncio.WriteTransport):
        transport.abort()
