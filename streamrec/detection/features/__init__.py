"""The measures that a config can name. Each is one file, and one line below."""

from importlib import import_module
from typing import Any

from streamrec.detection.features.base import Feature

# kind -> "module:class". A module is imported when a config names its kind.
KINDS = {
    "band_power": "power:BandPower",
    "sustained_power": "sustained_power:SustainedPower",
    "line_length": "line_length:LineLength",
    "rqa": "recurrence:Recurrence",
    "permutation_entropy": "ordinal:PermutationEntropy",
    "self_coupling": "ordinal:SelfCoupling",
    "coupling": "ordinal:PairCoupling",
    "phase_coupling": "phase:PhaseCoupling",
    "linear": "linear:Linear",
    "relative_power": "linear:RelativePower",
    "structure": "structure:Structure",
}


def feature_class(kind: str) -> type[Feature[Any]]:
    """The class that computes the measure ``kind``."""
    module, _, name = KINDS[kind].partition(":")
    found: type[Feature[Any]] = getattr(import_module(f"{__name__}.{module}"), name)
    return found
