"""The measures, file readers, sources and sinks by name: the built-in ones, and those of plug-ins.

A config or an address gives only a name to look up here, so neither can run code that was not installed.
The built-in ones are listed in this file and not as entry points: they need no search of the installed
packages, and do not depend on an installation's metadata being up to date.
"""

import hashlib
import inspect
import logging
import re
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from pkgutil import resolve_name
from traceback import walk_tb
from typing import Any

from streamrec.errors import InputError, PluginError, StreamrecError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plugin:
    """One thing that was added to a registry, and all that tells it from another release of itself.

    Attributes:
        role: ``measure``, ``reader``, ``source`` or ``sink``.
        package: The distribution that has it. Empty where it was registered by a call.
        target: ``module:name``.
        code: A digest of its module's source, which an editable install changes under one version.
    """

    role: str
    name: str
    package: str = ""
    version: str = ""
    target: str = ""
    code: str = ""

    def __str__(self) -> str:
        origin = f"{self.package} {self.version}" if self.package else "registered in this session"
        return f"plug-in {self.role} {self.name!r} ({origin})"

    def failure(self, error: BaseException, what: str = "failed") -> str:
        """A sentence that names this plug-in, ``error``, and the plug-in's line that raised it."""
        text = str(error) if isinstance(error, StreamrecError) else f"{type(error).__name__}: {error}"
        package = re.split("[.:]", self.target)[0]
        lines = [
            f" ({Path(frame.f_code.co_filename).name}, line {line})"
            for frame, line in walk_tb(error.__traceback__)
            if str(frame.f_globals.get("__name__")).partition(".")[0] == (package or "__main__")
        ]
        return f"The {self} {what}: {text[:300].rstrip('.: ')}{lines[-1] if lines else ''}."

    @contextmanager
    def blamed(self, what: str = "failed") -> Iterator[None]:
        """Turn what the plug-in's code raises into a ``PluginError``. An ``InputError`` is meant as it is."""
        try:
            yield
        except (InputError, KeyboardInterrupt):
            raise
        except BaseException as error:  # Also sys.exit(), and a panic in compiled code.
            raise PluginError(self.failure(error, what)) from error


class Registry:
    """The built-in and added things of one role. Nothing is imported until it is asked for.

    A built-in name cannot be taken over, so that installing a package changes no existing result.
    """

    def __init__(self, role: str, built_in: Mapping[str, str]) -> None:
        self.role = role
        self.built_in = built_in
        # What was loaded stays, with its version: an upgrade does not change the code that this process runs.
        self._loaded: dict[str, tuple[Plugin, Any]] = {}

    def __contains__(self, name: object) -> bool:
        return name in self.built_in or name in self._loaded or name in self._installed()

    def names(self) -> list[str]:
        """Every name, the built-in ones first."""
        return list(dict.fromkeys([*self.built_in, *self._loaded, *self._installed()]))

    def register(self, name: str, value: Any) -> None:
        """Add ``value`` for this process, in place of any plug-in called ``name``."""
        if name in self.built_in:
            raise InputError(f"{name!r} is a built-in {self.role}. Choose another name.")
        # It has no version, so no stored result may be taken for one of its own.
        self._loaded[name] = Plugin(self.role, name, code=uuid.uuid4().hex), value

    def plugin(self, name: str) -> Plugin | None:
        """Who has ``name``; None where it is built in or unknown."""
        if name in self.built_in or name not in self:
            return None
        return self._loaded[name][0] if name in self._loaded else self._installed()[name][0]

    def load(self, name: str, verify: Callable[[Any], None] = lambda value: None) -> Any:
        """What ``name`` stands for. Raises ``PluginError`` for a plug-in that fails, or fails ``verify``."""
        if name in self.built_in:
            return resolve_name(f"streamrec.{self.built_in[name]}")
        plugin, value = self._loaded.get(name) or self._import(name)
        try:
            verify(value)
        except TypeError as error:
            raise PluginError(f"The {plugin} cannot be used: {error}.") from None
        return value

    def _import(self, name: str) -> tuple[Plugin, Any]:
        plugin, *rivals = self._installed()[name]
        if rivals:
            raise PluginError(f"There is a {plugin} and a {rivals[0]}. Uninstall one of them.")
        try:
            value = resolve_name(plugin.target)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            raise PluginError(plugin.failure(error, "cannot be imported")) from error
        self._loaded[name] = replace(plugin, code=_source_digest(value)), value
        return self._loaded[name]

    def _installed(self) -> dict[str, list[Plugin]]:
        found: dict[str, list[Plugin]] = {}
        for plugin in _entry_points(tuple((folder, _changed_at(folder)) for folder in sys.path)):
            if plugin.role == self.role:
                found.setdefault(plugin.name, []).append(plugin)
        return found


def _changed_at(folder: str) -> int:
    try:
        return Path(folder).stat().st_mtime_ns
    except OSError:
        return 0


@lru_cache(maxsize=1)
def _entry_points(path_state: object) -> list[Plugin]:
    """``path_state`` changes with an installation, so a notebook sees what it has just installed."""
    from importlib.metadata import distributions

    roles = {f"streamrec.{role}s": role for role in _BY_ROLE}
    by_package: dict[str, list[Plugin]] = {}
    for package in distributions():
        try:
            if "[streamrec." not in (package.read_text("entry_points.txt") or ""):
                continue
            plugins = [
                Plugin(role, _spelling(role, point.name), package.name, package.version, point.value)
                for point in package.entry_points
                if (role := roles.get(point.group))
            ]
            # Of two copies on the path, Python imports the first.
            by_package.setdefault(package.name.lower().replace("_", "-"), plugins)
        except Exception as error:
            with suppress(Exception):
                _warn_once(f"The entry points of the package {package.name} cannot be read: {error}")
    plugins = [plugin for plugins in by_package.values() for plugin in plugins]
    for plugin in plugins:
        if plugin.name in _BY_ROLE[plugin.role].built_in:
            _warn_once(f"The {plugin} is not used, since a built-in one has that name.")
    return plugins


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)


def _spelling(role: str, name: str) -> str:
    """Suffixes and schemes are looked up in lower case."""
    return name if role == "measure" else f".{name.lower().lstrip('.')}" if role == "reader" else name.lower()


def _source_digest(value: Any) -> str:
    try:
        source = Path(inspect.getfile(value)).read_bytes()
    except (OSError, TypeError):
        return ""
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()


def identify(wanted: Iterable[tuple[Registry, str]]) -> list[Plugin]:
    """The plug-ins among the ``wanted`` names, each once, as this process runs them."""
    found = []
    for registry, name in dict.fromkeys(wanted):
        if registry.plugin(name):
            # The code that uses it reports the failure.
            with suppress(PluginError):
                registry.load(name)
            found.append(registry.plugin(name))
    return [plugin for plugin in found if plugin]


def mismatch(expected: Plugin) -> str:
    """Why this worker cannot stand in for the process that has ``expected``; empty where it can."""
    registry = _BY_ROLE[expected.role]
    here = next(iter(identify([(registry, expected.name)])), None)
    if not expected.package:
        # A local worker imports the main script anew, and so may have registered it too.
        if here and not here.package:
            return ""
        return (
            f"The {expected} does not reach other processes. Give it an entry point in an installed "
            "package, or leave out --jobs and --scheduler."
        )
    if here is None:
        return f"A worker lacks the {expected}. Install {expected.package} on every node."
    if (here.package, here.version) != (expected.package, expected.version):
        wanted = f"{expected.package} {expected.version}"
        return f"A worker has the {here}, not {wanted}. Install the same everywhere."
    if here.code == expected.code:
        return ""
    try:
        registry.load(expected.name)
    except PluginError as error:
        return f"On a worker: {error}"
    return (
        f"A worker has other code for the {expected}. Install the same everywhere, and restart the workers."
    )


MEASURES = Registry(
    "measure",
    {
        "band_power": "detection.live_measures.power:BandPower",
        "sustained_power": "detection.live_measures.sustained_power:SustainedPower",
        "line_length": "detection.live_measures.line_length:LineLength",
        "rqa": "detection.live_measures.recurrence:Recurrence",
        "cross_rqa": "detection.live_measures.pair_recurrence:CrossRecurrence",
        "joint_rqa": "detection.live_measures.pair_recurrence:JointRecurrence",
        "permutation_entropy": "detection.live_measures.ordinal:PermutationEntropy",
        "self_coupling": "detection.live_measures.ordinal:SelfCoupling",
        "coupling": "detection.live_measures.ordinal:PairCoupling",
        "phase_coupling": "detection.live_measures.phase:PhaseCoupling",
        "repeating_wave": "detection.live_measures.waveform:RepeatingWave",
        "linear": "detection.live_measures.linear:Linear",
        "relative_power": "detection.live_measures.linear:RelativePower",
        "structure": "detection.live_measures.structure:Structure",
    },
)
# By suffix. A built-in one is a function of (path, overrides).
READERS = Registry(
    "reader",
    {
        suffix: f"sources.files.{module}:open_{module}"
        for module, suffixes in {
            "edf": ".edf .bdf .rec",
            "brainvision": ".vhdr .ahdr",
            "xdf": ".xdf .xdfz .xdf.gz",
            "tables": ".csv .tsv .txt",
            "mne_formats": ".fif .fif.gz .set .gdf .cnt .mff .nedf .cdt .dap .nxe .eeg",
            "persyst": ".lay",
            "nicolet": ".data",
            "neo_file": ".smr .abf .trc .rhd .rhs .ns1 .ns2 .ns3 .ns4 .ns5 .ns6",
            "neuralynx": ".ncs",
            "open_ephys": ".oebin .continuous",
            "nwb": ".nwb",
            "arrays": ".mat .npy",
        }.items()
        for suffix in suffixes.split()
    },
)
# By scheme. A built-in one is a function of (uri, name, overrides).
SOURCES = Registry(
    "source",
    {
        "lsl": "lsl.finder:open_lsl",
        "mqtt": "mqtt.source:open_mqtt",
        "mqtts": "mqtt.source:open_mqtt",
    },
)
# By scheme. A built-in one is a class that takes (uri, *, monitor).
SINKS = Registry(
    "sink",
    {
        "mqtt": "mqtt.sink:MqttSink",
        "mqtts": "mqtt.sink:MqttSink",
        "lsl": "lsl.sink:LslMarkerSink",
        "http": "sinks.webhook:WebhookSink",
        "https": "sinks.webhook:WebhookSink",
    },
)
_BY_ROLE = {registry.role: registry for registry in (MEASURES, READERS, SOURCES, SINKS)}
