"""Where electrodes lie, and how strongly each sees a source. A distance of 1 is one electrode."""

from collections.abc import Sequence

import numpy as np

from streamrec.errors import InputError, suggest
from streamrec.reading import Floats

# The head from above, nose up, in steps of 20% from Cz.
_SCALP = {
    "Fp1": (-0.62, 1.9), "Fp2": (0.62, 1.9),
    "F7": (-1.62, 1.18), "F3": (-0.82, 1.02), "Fz": (0.0, 1.0), "F4": (0.82, 1.02), "F8": (1.62, 1.18),
    "T7": (-2.0, 0.0), "C3": (-1.0, 0.0), "Cz": (0.0, 0.0), "C4": (1.0, 0.0), "T8": (2.0, 0.0),
    "P7": (-1.62, -1.18), "P3": (-0.82, -1.02), "Pz": (0.0, -1.0), "P4": (0.82, -1.02), "P8": (1.62, -1.18),
    "O1": (-0.62, -1.9), "O2": (0.62, -1.9),
    "AF7": (-1.18, 1.62), "AF8": (1.18, 1.62), "TP9": (-2.38, -0.77), "TP10": (2.38, -0.77),
}  # fmt: skip

TEN_TWENTY = tuple(_SCALP)[:19]


def sites(labels: Sequence[str]) -> dict[str, tuple[float, float]]:
    """The places that a focus may name: the scalp's, or, for other labels, contacts in a row."""
    if all(label in _SCALP for label in labels):
        return _SCALP
    return {label: (float(number), 0.0) for number, label in enumerate(labels)}


def distances(labels: Sequence[str], focus: Sequence[str]) -> Floats:
    """From each channel to the nearest place in ``focus``. With no focus, a source is everywhere."""
    places = sites(labels)
    for name in focus:
        if name not in places:
            raise InputError(f"focus: there is no electrode called {name!r}. {suggest(name, places)}")
    if not focus:
        return np.zeros(len(labels))
    steps = np.array([[places[label]] for label in labels]) - np.array([places[name] for name in focus])
    nearest: Floats = np.linalg.norm(steps, axis=2).min(axis=1)
    return nearest


def field(distance: Floats, spread: float | Floats) -> Floats:
    """The share of a source that is seen at ``distance``: half at ``spread``, then falling as its cube."""
    return 1 / (1 + (distance / spread) ** 3)


def mixing(labels: Sequence[str], coherence: float) -> Floats:
    """A matrix that turns independent noises into ones whose neighbours correlate by ``coherence``."""
    apart = np.array([distances(labels, [label]) for label in labels])
    values, vectors = np.linalg.eigh(coherence**apart)
    root: Floats = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
    return root
