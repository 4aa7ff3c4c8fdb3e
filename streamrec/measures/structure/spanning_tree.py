"""The Euclidean minimum spanning tree, without a distance matrix."""

import numpy as np
from numpy.typing import NDArray

from streamrec.measures.jit import kernel
from streamrec.reading import Floats


def spanning_tree(states: Floats) -> tuple[NDArray[np.int64], Floats]:
    """The edges (pairs of row numbers) that join the rows of ``states``, and their lengths, shortest first.

    >>> spanning_tree(np.array([[0.0], [5.0], [1.0]]))[1]
    array([1., 4.])
    """
    # Scaling by a power of two is exact, and keeps squared distances in range whatever the unit.
    exponent = int(np.frexp(np.abs(states).max())[1])
    edges = np.empty((len(states) - 1, 2), np.int64)
    squares = np.empty(len(edges))
    _prim(np.ldexp(states.T, -exponent, order="C"), edges, squares)
    order = np.argsort(squares, kind="stable")
    return edges[order], np.ldexp(np.sqrt(squares[order]), exponent)


@kernel
def _prim(points: Floats, edges: NDArray[np.int64], squares: Floats) -> None:
    """Prim's algorithm on dimensions-by-points ``points``, which it reorders.

    The points still outside the tree are kept at the front, so that the distance loop runs over
    contiguous memory and vectorises.
    """
    dimensions, count = points.shape
    index = np.arange(count)
    parent = np.zeros(count, np.int64)
    nearest = np.full(count, np.inf)
    square = np.empty(count)
    for outside in range(count - 1, 0, -1):
        # The point that joined last is in column `outside`.
        for i in range(outside):
            square[i] = 0.0
        for dimension in range(dimensions):
            row = points[dimension]
            joined = row[outside]
            for i in range(outside):
                step = row[i] - joined
                square[i] += step * step
        best, shortest = 0, np.inf
        for i in range(outside):
            if square[i] < nearest[i]:
                nearest[i], parent[i] = square[i], index[outside]
            if nearest[i] < shortest:
                best, shortest = i, nearest[i]
        last = outside - 1
        edges[last, 0], edges[last, 1], squares[last] = parent[best], index[best], shortest
        index[best], index[last] = index[last], index[best]
        parent[best], nearest[best] = parent[last], nearest[last]
        for row in points:
            row[best], row[last] = row[last], row[best]
