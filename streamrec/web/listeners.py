"""The broadcast over HTTP: server-sent events for programs, and a WebSocket for the page.

The page has a WebSocket since a browser allows a site only six other connections, over all of its tabs.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress

from aiohttp import web

from streamrec.web.broadcast import Broadcast, Event

MAX_LISTENERS = 256
STALLED_AFTER_S = 20.0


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

        async def send(event: Event) -> None:
            number = f"id: {event.id}\n" if event.id else ""
            await response.write(f"{number}event: {event.name}\ndata: {event.data}\n\n".encode())

        with self._seat(request):
            await response.prepare(request)
            await self._relay(request, send)
        return response

    async def socket(self, request: web.Request) -> web.StreamResponse:
        """The same events for the page, which sends nothing."""
        socket = web.WebSocketResponse(compress=False, max_msg_size=1024)

        async def send(event: Event) -> None:
            await socket.send_str(f'{{"event": "{event.name}", "data": {event.data}}}')

        with self._seat(request):
            await socket.prepare(request)
            relay = asyncio.create_task(self._relay(request, send))
            try:
                await socket.receive()
            finally:
                relay.cancel()
        return socket

    @contextmanager
    def _seat(self, request: web.Request) -> Iterator[None]:
        transport = request.transport
        if transport is None or len(self._open) >= MAX_LISTENERS:
            raise web.HTTPServiceUnavailable(text=f"The dashboard serves at most {MAX_LISTENERS} listeners.")
        self._open.add(transport)
        try:
            yield
        finally:
            self._open.discard(transport)

    async def _relay(self, request: web.Request, send: Callable[[Event], Awaitable[None]]) -> None:
        with suppress(ConnectionError, TimeoutError):
            async for event in self._broadcast.listen(request.headers.get("Last-Event-ID")):
                async with asyncio.timeout(STALLED_AFTER_S):
                    await send(event)
        _abort(request.transport)


def _abort(transport: asyncio.BaseTransport | None) -> None:
    # Closing would wait for the very buffer that a stalled listener does not empty.
    if isinstance(transport, asyncio.WriteTransport):
        transport.abort()
