"""Which LSL streams are in reach, and which of them an ``lsl://`` address means."""

import os
import re
import time
import weakref
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any
from urllib.parse import parse_qsl, quote, unquote

import pylsl

from streamrec.channel_types import is_other_stream
from streamrec.errors import InputError, suggest
from streamrec.lsl.library import check_file_limit, quiet_on_a_terminal
from streamrec.sources.limits import MAX_RATE_HZ, check_shape

PEER_HINT = (
    "If the device is on another subnet, or this is a container, name its host in lsl_api.cfg: "
    "KnownPeers = {HOST} under [lab]."
)
# liblsl asks the network about twice a second. An outlet that misses two rounds is not there.
SETTLE_S = 1.2
FORGET_S = 3.0

_TEXT_FIELDS = ("name", "type", "source_id", "hostname", "uid")
_FIELDS = (*_TEXT_FIELDS, "channel_count", "nominal_srate")
# What stays the same when a sender starts again.
_STABLE_FIELDS = ("type", "source_id", "hostname", "channel_count", "nominal_srate")
_MAX_LISTED = 8


@dataclass(frozen=True)
class Outlet:
    """What an outlet tells the network. ``uid`` is new each time one is created."""

    name: str
    type: str
    source_id: str
    hostname: str
    uid: str
    fs: float
    channels: int
    numeric: bool
    handle: Any = field(compare=False, repr=False)

    def why_unusable(self, *, fs: float | None = None, any_type: bool = False) -> str:
        """Why this cannot be a stream of EEG; empty where it can. ``fs`` is the rate that the user gave."""
        if not self.numeric:
            return "It carries text, such as markers, and no samples."
        if is_other_stream(self.type) and not any_type:
            return (
                f"Its type is {self.type[:64]}, which is not EEG. Start the device's EEG stream, or to "
                f"watch this one all the same, put type={quote(self.type[:64])} in the address's query."
            )
        if self.fs == pylsl.IRREGULAR_RATE and not fs:
            return (
                "It has an irregular rate. Give its sampling rate with --fs, or have the sender declare it."
            )
        try:
            # An inlet takes the memory for a second at the declared rate, whatever the true one is.
            check_shape(fs if fs and self.fs <= 10 * MAX_RATE_HZ else self.fs, self.channels)
        except InputError as error:
            return str(error)
        return ""

    def value_of(self, key: str) -> str:
        """One of the fields of a query, as an address spells it."""
        if key == "channel_count":
            return str(self.channels)
        return f"{self.fs:g}" if key == "nominal_srate" else str(getattr(self, key))

    def query_among(self, outlets: Iterable["Outlet"]) -> "Query":
        """The shortest query that means this outlet and no other. The uid is the last resort."""
        others = [outlet for outlet in outlets if outlet.uid != self.uid and outlet.name == self.name]
        choices = (
            keys for count in range(len(_STABLE_FIELDS) + 1) for keys in combinations(_STABLE_FIELDS, count)
        )
        for keys in (*choices, ("uid",)):
            query = Query({key: self.value_of(key) for key in ("name", *keys)})
            if not any(map(query.matches, others)):
                break
        return query

    def address_among(self, outlets: Iterable["Outlet"]) -> str:
        """That query as an address."""
        return str(self.query_among(outlets))


@dataclass(frozen=True)
class Query:
    """The values that an outlet must have. They are compared here, so none is ever read as XPath."""

    fields: Mapping[str, str]

    def matches(self, outlet: Outlet) -> bool:
        """Whether ``outlet`` has them all. Senders spell a type in either case."""
        return all(
            outlet.type.casefold() == value.casefold() if key == "type" else outlet.value_of(key) == value
            for key, value in self.fields.items()
        )

    def __str__(self) -> str:
        rest = "&".join(f"{key}={quote(value)}" for key, value in self.fields.items() if key != "name")
        return f"lsl://{quote(self.fields.get('name', ''))}{rest and '?'}{rest}"


def parse_query(uri: str) -> Query:
    """Read ``lsl://NAME``, ``lsl://NAME?FIELD=VALUE&...`` or ``lsl://?FIELD=VALUE&...``."""
    # Bytes from a terminal in a legacy code page are decoded like those of a stream's name.
    written = text_of(os.fsencode(uri).decode) if re.search("[\udc80-\udcff]", uri) else uri
    name, _, query = written.partition("://")[2].partition("?")
    fields = {"name": unquote(name)} if name else {}
    for key, value in parse_qsl(query.replace("+", "%2B"), keep_blank_values=True):
        if key not in _FIELDS:
            raise InputError(f"An LSL stream has no field {key!r}. {suggest(key, _FIELDS)}")
        fields[key] = value
    if not fields:
        raise InputError("lsl:// needs a name, as in lsl://MyHeadset, or a query, as in lsl://?type=EEG.")
    return Query(fields)


class Discovery:
    """Looks for outlets in liblsl's own thread, until it is garbage-collected. No method waits."""

    _shared: "weakref.ref[Discovery] | None" = None

    def __init__(self) -> None:
        check_file_limit(0)
        quiet_on_a_terminal()
        self._resolver = pylsl.ContinuousResolver(forget_after=FORGET_S)
        self._began = time.monotonic()
        self._outlets: list[Outlet] = []
        self._stale_at = 0.0

    @classmethod
    def shared(cls) -> "Discovery":
        """The one that all the sources of this process use."""
        discovery = (cls._shared and cls._shared()) or cls()
        cls._shared = weakref.ref(discovery)
        return discovery

    @property
    def settled(self) -> bool:
        """Whether every outlet has had time to answer."""
        return time.monotonic() - self._began >= SETTLE_S

    def outlets(self) -> list[Outlet]:
        """Those that answered in the last few seconds, by name."""
        if (now := time.monotonic()) >= self._stale_at:
            found = map(_outlet, self._resolver.results())
            self._outlets = sorted(found, key=lambda outlet: (outlet.name, outlet.hostname, outlet.uid))
            self._stale_at = now + 0.1
        return self._outlets


def nothing_matches(query: Query, visible: list[Outlet]) -> str:
    """What was seen in place of the stream that was asked for, and what to do."""
    if not visible:
        return f"No LSL stream is visible at all. Start the device's software. {PEER_HINT}"
    return f"No LSL stream matches {query}. In reach: {listing(visible)}. {PEER_HINT}"


def listing(outlets: list[Outlet]) -> str:
    """An address for each of the first few."""
    shown = [
        f"{outlet.address_among(outlets)[:200]} on {outlet.hostname[:64]}" for outlet in outlets[:_MAX_LISTED]
    ]
    return ", ".join(shown) + (f" and {len(outlets) - len(shown)} more" if outlets[_MAX_LISTED:] else "")


def text_of(getter: Any, *args: str) -> str:
    """What a pylsl getter returns. pylsl fails on text that is not UTF-8, as Windows programs send it."""
    try:
        return str(getter(*args))
    except UnicodeDecodeError as error:
        return error.object.decode("cp1252", errors="replace")


def _outlet(info: Any) -> Outlet:
    return Outlet(
        **{key: text_of(getattr(info, key)) for key in _TEXT_FIELDS},
        fs=info.nominal_srate(),
        channels=info.channel_count(),
        numeric=info.channel_format() not in (pylsl.cf_string, pylsl.cf_undefined),
        handle=info,
    )
