"""The measures that a config can name. Each is one file, and one line of the registry."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from streamrec.detection.live_measures.base import Measure, MeasureSettings, WindowMeasure
from streamrec.detection.live_measures.guard import GuardedMeasure, UnavailableSettings
from streamrec.errors import InputError, PluginError, suggest
from streamrec.reading import Floats
from streamrec.registry import MEASURES

MeasureLike = type[Measure[Any]] | Callable[[Floats], ArrayLike]


def register_measure(kind: str, measure: MeasureLike) -> None:
    """Let the configs of this process name ``measure`` as ``kind``. A second call replaces the first.

    Other processes do not get it. For ``--jobs`` and Dask, give it an entry point in a package.

    Args:
        kind: What a ``[measures.NAME]`` table gives as its ``kind``.
        measure: A subclass of ``WindowMeasure`` or ``Measure``, or a function from a window, samples by
            channels, to one value per channel.

    Returns:
        None.
    """
    if not (isinstance(kind, str) and kind.strip()):
        raise InputError(f"The first argument is the name that configs will use, not {kind!r}.")
    MEASURES.register(kind, as_class(measure))


def as_class(measure: MeasureLike) -> type[Measure[Any]]:
    """``measure``, or the ``WindowMeasure`` that calls it where it is a function."""
    try:
        _verify(measure)
    except TypeError as error:
        raise InputError(f"This is no measure: {error}.") from None
    if isinstance(measure, type):
        return measure
    name = getattr(measure, "__name__", "function")
    return type(name, (WindowMeasure,), {"compute": staticmethod(measure)})


def _verify(measure: Any) -> None:
    if not callable(measure) or (isinstance(measure, type) and not issubclass(measure, Measure)):
        raise TypeError(
            "it must be a subclass of streamrec.WindowMeasure or streamrec.Measure, or a function"
        )
    if inspect.isabstract(measure):
        raise TypeError(f"{measure.__name__} must define {', '.join(sorted(measure.__abstractmethods__))}")
    settings = getattr(measure, "settings_type", MeasureSettings)
    if not (isinstance(settings, type) and issubclass(settings, MeasureSettings)):
        raise TypeError("its settings_type must be a subclass of streamrec.MeasureSettings")


def measure_class(kind: str) -> type[Measure[Any]]:
    """The class that computes the measure ``kind``."""
    return as_class(MEASURES.load(kind, _verify))


def settings_of(table: Any) -> Any:
    """One ``[measures.NAME]`` table, validated as its ``kind`` asks. A broken plug-in gets a stand-in."""
    if not isinstance(table, Mapping):
        return table
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in MEASURES:
        problem = "the key 'kind' is missing" if kind is None else f"unknown kind {kind!r}"
        advice = "" if kind is None else " If it is a plug-in's, install its package."
        raise ValueError(f"{problem}. {suggest(str(kind or ''), MEASURES.names())}{advice}")
    if (plugin := MEASURES.plugin(kind)) is None:
        return measure_class(kind).settings_type.model_validate(table)
    try:
        settings = measure_class(kind).settings_type.model_validate(table)
        with plugin.blamed():
            outputs = settings.outputs()
            if isinstance(outputs, str) or not all(isinstance(output, str) for output in outputs):
                raise TypeError(f"outputs() must return a tuple of names, not {outputs!r}")
        return settings
    except ValueError:
        raise
    except Exception as error:
        failure = str(error) if isinstance(error, PluginError) else plugin.failure(error)
        return UnavailableSettings.standing_for(table, failure)


def build_measure(settings: MeasureSettings, fs: float, channels: int, hop_s: float) -> Measure[Any]:
    """The measure that ``settings`` describe. A plug-in's is guarded, so that its failure stops no other."""
    if (plugin := MEASURES.plugin(settings.kind)) is None:
        return measure_class(settings.kind)(settings, fs, channels, hop_s)
    measure = None if isinstance(settings, UnavailableSettings) else measure_class(settings.kind)
    return GuardedMeasure(plugin, measure, settings, fs, channels, hop_s)
