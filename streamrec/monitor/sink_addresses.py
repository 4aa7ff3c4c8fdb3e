"""Sinks by address."""

from streamrec.errors import InputError, suggest
from streamrec.registry import SINKS
from streamrec.runtime.credentials import scheme_of
from streamrec.sinks.jsonl import JsonLinesSink
from streamrec.sinks.plugin_sink import PluginSink
from streamrec.sinks.sink import Sink
from streamrec.text import user_path


def open_sink(uri: str, *, monitor: str) -> Sink:
    """The sink for a ``.jsonl`` path or an address, for the monitor of that name. It is not yet open."""
    scheme = scheme_of(uri)
    if plugin := SINKS.plugin(scheme):
        return PluginSink(plugin, uri)
    if scheme in SINKS:
        sink: Sink = SINKS.load(scheme)(uri, monitor=monitor)
        return sink
    if scheme:
        raise InputError(f"No sink begins with {scheme}://. {suggest(scheme, SINKS.names())}")
    if not uri.lower().endswith((".jsonl", ".ndjson")):
        # Not repeated, since it may be a web address with a token that lacks only its https://.
        raise InputError(
            "A sink is a file that ends in .jsonl, or an address that begins with mqtt://, mqtts://, "
            "lsl://, http:// or https://."
        )
    return JsonLinesSink(user_path(uri))
