"""Medians of small arrays with missing values. NumPy's ``nanmedian`` takes ten times as long on them."""

import numpy as np

from streamrec.measures.jit import kernel
from streamrec.reading import Floats


def known_median(x: Floats) -> Floats:
    """The median along the first axis of the values that are not NaN; NaN where there are none.

    >>> known_median(np.array([[1.0, np.nan], [np.nan, np.nan], [2.0, np.nan]]))
    array([1.5, nan])
    """
    medians = np.empty(x.shape[1:])
    _medians(np.ascontiguousarray(x, np.float64).reshape(len(x), medians.size), medians.reshape(-1))
    return medians


@kernel
def _medians(x: Floats, out: Floats) -> None:
    ordered = np.empty(len(x))
    for column in range(len(out)):
        count = 0
        for value in x[:, column]:
            if not np.isnan(value):
                at = count
                while at and ordered[at - 1] > value:
                    ordered[at] = ordered[at - 1]
                    at -= 1
                ordered[at] = value
                count += 1
        out[column] = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else np.nan
