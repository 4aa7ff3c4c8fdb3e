"""Alerts as an LSL marker stream, for LabRecorder and experiment software."""

import asyncio
from typing import Any

import pylsl

from streamrec.alert import Alert
from streamrec.lsl.library import new_description, new_outlet, outlet_name
from streamrec.runtime import clock
from streamrec.sinks.sink import Sink

# An inlet discards what it has not yet handed out when its outlet goes.
_LINGER_S = 1.0


class LslMarkerSink(Sink):
    """One string sample for each alert: its JSON, stamped when it is raised."""

    def __init__(self, uri: str, *, monitor: str) -> None:
        self._stream = outlet_name(uri)
        super().__init__(f"lsl://{self._stream}")
        self._source_id = f"streamrec-alerts-{monitor}"
        self._outlet: Any = None
        self._linger_until = 0.0

    async def open(self) -> None:
        """Make the stream visible."""
        info = new_description(self._stream, "Markers", 1, pylsl.IRREGULAR_RATE, "string", self._source_id)
        info.set_channel_labels(["alert"])
        self._outlet = await asyncio.to_thread(new_outlet, info, 360)

    async def alert(self, alert: Alert) -> None:
        """Send one marker to whoever listens now."""
        self._outlet.push_sample([alert.to_json()])
        self._linger_until = clock.now() + _LINGER_S

    async def close(self) -> None:
        """Give listeners a moment for the last marker, and close the stream."""
        if self._outlet and self._outlet.have_consumers():
            await asyncio.sleep(max(0.0, self._linger_until - clock.now()))
        self._outlet = None
