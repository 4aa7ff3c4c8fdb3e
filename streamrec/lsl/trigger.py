"""Triggers as an LSL marker stream."""

import json
import time
from typing import Any

import pylsl

from streamrec.alert import Json
from streamrec.errors import StreamrecError
from streamrec.lsl.library import new_description, new_outlet, outlet_name
from streamrec.sinks.triggers.outputs import Address, Output

# An inlet discards what it has not yet handed out when its outlet goes.
_LINGER_S = 0.5


class LslOutput(Output):
    """One string sample for each trigger: its JSON, stamped when it is sent."""

    blocks = False

    def __init__(self, uri: str, *, monitor: str) -> None:
        address = Address(uri)
        super().__init__(address.name, address.subject)
        self._stream = outlet_name(address.name)
        self._source_id = f"streamrec-triggers-{monitor}-{address.subject or ''}"
        self._outlet: Any = None
        self._linger_until = 0.0

    def open(self) -> None:
        info = new_description(self._stream, "Markers", 1, pylsl.IRREGULAR_RATE, "string", self._source_id)
        info.set_channel_labels(["trigger"])
        self._outlet = new_outlet(info, 1)

    def send(self, trigger: Json) -> None:
        self._outlet.push_sample([json.dumps(trigger)])
        self._linger_until = time.monotonic() + _LINGER_S
        if not self._outlet.have_consumers():
            raise StreamrecError("No inlet is connected to the stream.")

    def close(self) -> None:
        time.sleep(max(0.0, self._linger_until - time.monotonic()))
        self._outlet = None
