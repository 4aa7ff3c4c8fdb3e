"""Real-time seizure monitoring with recurrence analysis. Research software, not a medical device.

The names in ``__all__`` are the public API. Each is imported on first use, so that
``import streamrec`` is quick and opens nothing.
"""

from importlib import import_module
from typing import Any

from streamrec.version import __version__

_MODULE_OF = {
    "Alert": "alert",
    "Detector": "detection.detector",
    "InputError": "errors",
    "SlidingRQA": "measures.sliding_rqa",
    "StreamrecError": "errors",
    "order_coupling": "measures.coupling",
    "ordinal_patterns": "measures.ordinal",
    "recurrence_structure": "measures.structure",
    "rqa": "measures.rqa",
}

__all__ = ["__version__", *_MODULE_OF]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'streamrec' has no attribute {name!r}")
    value = getattr(import_module(f"streamrec.{_MODULE_OF[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
