"""Recurrence quantification analysis of one window."""

from dataclasses import dataclass
from math import ceil, nan

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import pdist, squareform

from streamrec.measures.embedding import delay_embed


@dataclass(frozen=True, slots=True)
class RQAResult:
    """The measures of one recurrence matrix."""

    rr: float
    det: float
    l_mean: float
    l_max: float
    lam: float
    tt: float
    w_mean: float
    threshold: float


def _runs(rows: NDArray[np.bool_]) -> NDArray[np.intp]:
    edges = np.flatnonzero(np.diff(np.pad(rows, ((0, 0), (1, 1))).ravel()))
    return edges[1::2] - edges[::2]


def rqa(
    x: ArrayLike,
    *,
    dim: int = 1,
    delay: int = 1,
    recurrence_rate: float | None = None,
    threshold: float | None = None,
    lmin: int = 2,
    vmin: int = 2,
    theiler: int = 1,
    norm: str = "euclidean",
) -> RQAResult:
    """The recurrence measures of ``x``."""
    distances = squareform(pdist(delay_embed(x, dim, delay), "chebyshev" if norm == "maximum" else norm))
    n = len(distances)
    if threshold is None:
        rank = ceil((recurrence_rate or 0.05) * n * n) - 1
        threshold = float(np.partition(distances.ravel(), rank)[rank])
    matrix = distances <= threshold
    skewed = np.append(np.triu(matrix, max(theiler, 1)), np.zeros(n, bool)).reshape(n, n + 1).T
    diagonal, vertical, white = _runs(skewed), _runs(matrix), _runs(~matrix)
    long, tall = diagonal[diagonal >= lmin], vertical[vertical >= vmin]
    return RQAResult(
        float(matrix.mean()),
        float(long.sum() / max(1, diagonal.sum())),
        float(long.sum() / max(1, len(long))),
        float(diagonal.max(initial=0)),
        float(tall.sum() / vertical.sum()),
        float(tall.sum() / max(1, len(tall))),
        float(white.mean()) if len(white) else nan,
        threshold,
    )
