"""Sinks by address."""

from importlib import import_module

from streamrec.errors import InputError, suggest
from streamrec.runtime.credentials import scheme_of
from streamrec.sinks.jsonl import JsonLinesSink
from streamrec.sinks.sink import Sink
from streamrec.text import user_path

# Each class takes (uri, *, monitor), and is imported only when it is asked for.
_SINKS = {
    "mqtt": "mqtt.sink.MqttSink",
    "mqtts": "mqtt.sink.MqttSink",
    "lsl": "lsl.sink.LslMarkerSink",
    "http": "sinks.webhook.WebhookSink",
    "https": "sinks.webhook.WebhookSink",
}


def open_sink(uri: str, *, monitor: str) -> Sink:
    """The sink for a ``.jsonl`` path or an address, for the monitor of that name. It is not yet open."""
    scheme = scheme_of(uri)
    if scheme in _SINKS:
        module, _, name = _SINKS[scheme].rpartition(".")
        sink: Sink = getattr(import_module(f"streamrec.{module}"), name)(uri, monitor=monitor)
        return sink
    if scheme:
        raise InputError(f"No sink begins with {scheme}://. {suggest(scheme, _SINKS)}")
    if not uri.lower().endswith((".jsonl", ".ndjson")):
        # Not repeated, since it may be a web address with a token that lacks only its https://.
        raise InputError(
            "A sink is a file that ends in .jsonl, or an address that begins with mqtt://, mqtts://, "
            "lsl://, http:// or https://."
        )
    return JsonLinesSink(user_path(uri))
