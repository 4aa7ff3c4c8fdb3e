"""Kernels made of parts from several files of this folder."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

from streamrec.measures.jit import inner_kernel, kernel

F = TypeVar("F", bound=Callable[..., Any])

_SHARED = ("instructions.py", "vectors.py")


def specialised(function: F) -> F:
    """An ``inner_kernel`` that LLVM copies to each call, and simplifies for the constants given there."""
    return inner_kernel(function, forceinline=True)


def inlined(function: F) -> F:
    """A function that is copied into its caller. Each level of calls compiles all that is under it again."""
    return cast(F, njit(function, inline="always"))


@cache
def _digest() -> str:
    folder = Path(__file__).parent
    files = sorted([*folder.glob("*.py"), *(path for name in _SHARED for path in folder.parent.glob(name))])
    return sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


def linked_kernel(function: F) -> F:
    """``kernel``, cached under a name that any change in this folder changes, also one in a vector's code."""
    function.__qualname__ += f"_{_digest()}"
    return kernel(function)
