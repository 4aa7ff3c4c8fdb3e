"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile ``function`` serially and without the GIL, cached where a folder can be written.

    numba's cache does not notice a change in another file, so a kernel calls only kernels of its own file.
    """
    try:
        return cast(F, njit(function, nogil=True, cache=True, error_model="numpy"))
    except RuntimeError:
        return cast(F, njit(function, nogil=True, error_model="numpy"))
