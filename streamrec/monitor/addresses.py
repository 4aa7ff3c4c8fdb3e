"""From an address to the live source or the sink that it names."""

from collections.abc import Callable, Iterable, Sequence

from streamrec.channels import Overrides
from streamrec.errors import InputError, suggest
from streamrec.registry import SINKS, SOURCES
from streamrec.runtime.credentials import scheme_of
from streamrec.sinks.jsonl import JsonLinesSink
from streamrec.sinks.plugin_sink import PluginSink
from streamrec.sinks.sink import Sink
from streamrec.sources.limits import MAX_RATE_HZ, MIN_RATE_HZ
from streamrec.sources.plugin_source import PluginSource
from streamrec.sources.source import Source, SourceFinder
from streamrec.text import user_path

Opener = Callable[[str, str | None, Overrides], Source | SourceFinder]


def is_live(uri: str) -> bool:
    """Whether ``uri`` is an address, as opposed to a file or a simulated patient."""
    return scheme_of(uri) not in ("", "sim")


def open_live(
    uri: str,
    *,
    name: str | None = None,
    channels: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    fs: float | None = None,
    unit: str | None = None,
) -> Source | SourceFinder:
    """The stream at ``uri``, or a finder for a wildcard or a query. Nothing is connected yet.

    Args:
        uri: ``lsl://NAME``, ``lsl://?type=EEG``, ``mqtt://HOST:PORT/TOPIC`` or ``mqtts://...``.
        name: What alerts call the stream, in place of its LSL name or topic. For a finder, a prefix.
        channels: The labels to use. By default, all EEG.
        labels, fs, unit: The channels' names in order, the rate and the unit, in place of the sender's.
    """
    scheme = scheme_of(uri)
    if scheme not in SOURCES:
        raise InputError(f"No source begins with {scheme}://. {suggest(scheme, [*SOURCES.names(), 'sim'])}")
    overrides = Overrides(channels, fs, unit, labels)
    if fs is not None and not MIN_RATE_HZ <= fs <= MAX_RATE_HZ:
        raise InputError(f"--fs of a live stream is from {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz, not {fs:g}.")
    if plugin := SOURCES.plugin(scheme):
        return PluginSource(plugin, uri, name, overrides)
    opener: Opener = SOURCES.load(scheme)
    return opener(uri, name, overrides)


def check_lsl_file_limit(uris: Iterable[str]) -> None:
    """Refuse more LSL addresses than this process can hold open."""
    if count := sum(scheme_of(uri) == "lsl" for uri in uris):
        from streamrec.lsl.library import check_file_limit

        check_file_limit(count)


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
