"""Which thresholds are tried on a series of states, under which distance and which method."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from streamrec.errors import InputError
from streamrec.measures.checks import as_series, one_of, positive_number, whole_number
from streamrec.measures.structure.rewriting import distance_range
from streamrec.measures.structure.segmentation import Segmentation, Utility, by_components, by_rewriting
from streamrec.reading import Floats

Method = Literal["rewriting", "components"]
Metric = Literal["euclidean", "cosine"]

MAX_THRESHOLDS = 50_000
# The rewriting takes about 7 bytes for each state and threshold.
_MOST_ENTRIES = 50_000_000
# Steps and share. The first and the last are grids that the authors' program has worked with. A scalogram
# moves in small steps from sample to sample, so its states merge at lower thresholds.
_SPECTRAL_GRIDS = {"spectrogram": (40, 0.6), "scalogram": (40, 0.15)}
_LORENZ_GRID = 10, 0.07
_LARGEST_DEFAULT_SHARE = 0.6


def default_grid(embedding: str, dimensions: int, metric: Metric) -> tuple[int, float]:
    """The number of thresholds, and the share of the distances' range that they reach.

    Distances draw together as dimensions are added. Beyond three, the share therefore grows so that the
    largest threshold's ball keeps its part of the volume.

    >>> steps, share = default_grid("none", 6, "euclidean")
    >>> steps, round(share, 2)
    (20, 0.26)
    """
    steps, share = _SPECTRAL_GRIDS.get(embedding, _LORENZ_GRID)
    if _has_many_variables(embedding, dimensions):
        steps, share = 2 * steps, min(share ** (3 / dimensions), _LARGEST_DEFAULT_SHARE)
    # The cosine distance grows as the square of the gap between two directions.
    return steps, share**2 if metric == "cosine" else share


def _has_many_variables(embedding: str, dimensions: int) -> bool:
    return embedding not in _SPECTRAL_GRIDS and dimensions > 3


@dataclass(frozen=True, eq=False)
class ThresholdSearch:
    """Those arguments of ``recurrence_structure`` that say how states become symbols, checked."""

    utility: Utility
    method: Method
    metric: Metric
    thresholds: Floats | None
    steps: int | None
    share: float | None

    def run(self, states: Floats, embedding: str) -> Segmentation:
        """The best symbols. The result's thresholds are in the metric's unit, and in the order given."""
        cosine = self.metric == "cosine"
        # Half the squared Euclidean distance of two unit vectors is their cosine distance.
        points = _unit_vectors(states) if cosine else states
        thresholds = self._grid(points, embedding) if self.thresholds is None else self.thresholds
        if thresholds is None:
            found = by_components(points, self.utility)
            tried = found.thresholds**2 / 2 if cosine else found.thresholds
            return Segmentation(found.symbols, found.best, tried, found.utilities)

        if self.method == "rewriting" and len(states) * len(thresholds) > _MOST_ENTRIES:
            raise InputError(
                f"{len(thresholds):,} thresholds are too many for {len(states):,} states. "
                f"Try at most {_MOST_ENTRIES // len(states):,}."
            )
        rising, first, places = np.unique(thresholds, return_index=True, return_inverse=True)
        segment = by_rewriting if self.method == "rewriting" else by_components
        found = segment(points, self.utility, np.sqrt(2 * np.minimum(rising, 3)) if cosine else rising)
        return Segmentation(found.symbols, int(first[found.best]), thresholds, found.utilities[places])

    def _grid(self, points: Floats, embedding: str) -> Floats | None:
        """The even grid, or None where the components are to be found at every threshold."""
        if self.method == "components" and self.steps is None and self.share is None:
            return None
        smallest, largest = distance_range(points)
        if largest == 0:
            # Equal states are one state, though no distance is under a threshold of 0.
            return None
        if self.metric == "cosine":
            smallest, largest = smallest**2 / 2, largest**2 / 2
        steps, share = default_grid(embedding, points.shape[1], self.metric)
        end = (self.share or share) * (largest - smallest)
        if self.share is None and _has_many_variables(embedding, points.shape[1]):
            # Noise in many variables keeps all states apart, so a share counted from 0 may reach no pair.
            end += smallest
        return np.sort(np.linspace(end, smallest / 2, self.steps or steps))


def checked_search(
    utility: Utility,
    method: Method,
    metric: Metric,
    thresholds: ArrayLike | None,
    steps: int | None,
    share: float | None,
) -> ThresholdSearch:
    """The search that these arguments of ``recurrence_structure`` ask for."""
    one_of(utility, "utility", get_args(Utility))
    one_of(method, "method", get_args(Method))
    one_of(metric, "metric", get_args(Metric))
    if steps is not None:
        steps = whole_number(steps, "grid_steps", minimum=1, maximum=MAX_THRESHOLDS)
    if share is not None and (share := positive_number(share, "grid_share")) > 1:
        raise InputError(f"grid_share can be at most 1, not {share:g}. For 7% give 0.07.")
    if thresholds is None:
        return ThresholdSearch(utility, method, metric, None, steps, share)
    if steps or share:
        raise InputError("thresholds takes the place of the grid. Leave out grid_steps and grid_share.")
    listed = as_series(
        np.ravel(thresholds) if np.isscalar(thresholds) else thresholds, "thresholds", finite=False
    )
    if not 0 < len(listed) <= MAX_THRESHOLDS or not (np.isfinite(listed) & (listed >= 0)).all():
        raise InputError(
            f"thresholds must be 1 to {MAX_THRESHOLDS:,} finite distances, none of them negative."
        )
    return ThresholdSearch(utility, method, metric, listed.copy(), None, None)


def _unit_vectors(states: Floats) -> Floats:
    peaks = np.abs(states).max(axis=1, keepdims=True)
    if not peaks.all():
        raise InputError(
            f"State {np.argmin(peaks)} is all zeros, so it has no direction and no cosine distance. "
            'Cut out flat stretches, or pass metric="euclidean".'
        )
    scaled = states / peaks
    units: Floats = scaled / np.linalg.norm(scaled, axis=1, keepdims=True)
    return units
