"""Real-time seizure monitoring with recurrence analysis. Research software, not a medical device.

The names in ``__all__`` are the public API. Each is imported on first use, so that
``import streamrec`` is quick and opens nothing.
"""

from importlib import import_module
from typing import Any

from streamrec.version import __version__

_NAMES_IN = {
    "alert": ("Alert", "Evidence"),
    "detection.detector": ("Detector",),
    "errors": ("InputError", "StreamrecError"),
    "measures.ordinal.coupling": ("order_coupling", "order_recurrence_rate", "windowed_order_coupling"),
    "measures.embedding": ("delay_embed",),
    "measures.embedding_choice": ("delay_by_mutual_information", "dim_by_false_neighbours"),
    "measures.linear": ("linear_measures", "relative_power"),
    "measures.ordinal.order_plot": ("delay_from_period", "dominant_period", "order_recurrence_matrix"),
    "measures.ordinal.patterns": ("ordinal_patterns", "permutation_entropy"),
    "measures.ordinal.phase": ("ordinal_phase", "phase_coupling", "windowed_phase_coupling"),
    "measures.rqa.window": ("line_histograms", "recurrence_matrix", "rqa"),
    "measures.rqa.sliding_rqa": ("SlidingRQA",),
    "measures.structure.symbols": ("recurrence_structure",),
    "sources.files": ("open_recording",),
}
_MODULE_OF = {name: module for module, names in _NAMES_IN.items() for name in names}

__all__ = ["__version__", *_MODULE_OF]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'streamrec' has no attribute {name!r}")
    value = getattr(import_module(f"streamrec.{_MODULE_OF[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
