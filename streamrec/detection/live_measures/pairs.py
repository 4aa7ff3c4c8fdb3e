"""From one value for each pair of channels to values for each channel."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamrec.errors import InputError
from streamrec.reading import Floats, Mask


class PairTable:
    """The latest values of a measure of pairs, which come in the order of ``np.triu_indices``.

    Attributes:
        matrix: Symmetric, and NaN on the diagonal and for channels that are not usable.
    """

    def __init__(self, channels: int) -> None:
        if channels < 2:
            raise InputError(
                "Coupling between channels needs two or more, and this stream has one. "
                'Choose more channels, or the kind "self_coupling".'
            )
        self.matrix: Floats | None = None
        self._first, self._second = np.triu_indices(channels, 1)
        self._channels = np.arange(channels)
        # The diagonal points one past the pairs, where a NaN is put.
        self._pair_at = np.full((channels, channels), len(self._first))
        self._pair_at[self._first, self._second] = np.arange(len(self._first))
        self._pair_at[self._second, self._first] = np.arange(len(self._first))
        self._partner = self._channels

    def update(self, values: Floats, usable: Mask) -> dict[str, Floats]:
        """Each channel's mean (``""``) and ``strongest`` value with the other usable channels."""
        kept = np.where(usable[self._first] & usable[self._second], values, np.nan)
        self.matrix = matrix = np.append(kept, np.nan)[self._pair_at]
        known = ~np.isnan(matrix)
        partners = known.sum(axis=1)
        self._partner = np.where(partners, np.where(known, matrix, -np.inf).argmax(axis=1), self._channels)
        mean = matrix.sum(axis=1, where=known) / np.where(partners, partners, np.nan)
        return {"": mean, "strongest": matrix[self._channels, self._partner]}

    def towards_strongest(self, signed: Callable[[NDArray[np.intp]], Floats]) -> Floats:
        """From each channel to its strongest partner, a value that changes sign with the pair's order.

        ``signed`` gives that value for the pairs whose numbers it is given.
        """
        values = np.full(len(self._channels), np.nan)
        paired = self._partner != self._channels
        values[paired] = signed(self._pair_at[self._channels, self._partner][paired])
        return np.where(self._partner > self._channels, values, 0.0 - values)
