"""The one way kernels are compiled."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, types
from numba.core.dispatcher import Dispatcher

F = TypeVar("F", bound=Callable[..., Any])

# A variable that begins as a constant is otherwise typed twice, and a ``kernel`` compiled for each constant.
any_int = cast(Callable[[Any], int], np.int64)

_OPTIONS = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
# By source file, the other files whose kernels it can reach.
_reached: dict[str, set[str]] = {}


def kernel(function: F) -> F:
    """Compile ``function`` serially and without the GIL, cached where a folder can be written.

    A kernel of another file must be imported by name: ``from baseline import learn``. Return no
    array inside a tuple: numba would turn a Ctrl-C that came during the call into a ``SystemError``.
    """
    return _entry(function)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be taken in any order, so that they vectorise."""
    return _entry(function, fastmath={"reassoc"})


def borrowing_kernel(function: F) -> F:
    """A kernel that counts no references, which is much of the cost of one with many arrays.

    It cannot make an array. One that a callee makes and returns to it would never be freed.
    """
    return _entry(function, _nrt=False)


def inner_kernel(function: F, **options: Any) -> F:
    """A function that only kernels can call. It compiles sooner, and is cached within them."""
    _note_callees(function)
    options = {**_OPTIONS, "_nrt": True, "no_cpython_wrapper": True, "no_rewrites": True, **options}
    compiled: Any = njit(function, **options)
    # numba would compile it anew for each constant that it is called with.
    typed = compiled.get_call_template
    compiled.get_call_template = lambda args, keywords: typed(tuple(map(types.unliteral, args)), keywords)
    return cast(F, _Inner(_numba_type_=types.Dispatcher(compiled), compiled=compiled, py_func=function))


class _Inner(SimpleNamespace):
    """What numba takes for a kernel. To call the kernel itself from Python would crash."""


def _entry(function: F, **options: Any) -> F:
    # numba's cache does not notice a change in another file, so those files go into the name of its entry.
    if others := _note_callees(function):
        function.__qualname__ += f"_{sum(map(_checksum, others)):x}"
    options = {**_OPTIONS, "_nrt": True, "nogil": True, **options}
    try:
        return cast(F, njit(function, cache=True, **options))
    except RuntimeError:
        return cast(F, njit(function, **options))


def _note_callees(function: Callable[..., Any]) -> set[str]:
    own = function.__code__.co_filename
    kernels = [each for each in function.__globals__.values() if isinstance(each, Dispatcher | _Inner)]
    called = {each.py_func.__code__.co_filename for each in kernels}
    _reached[own] = called.union(*(_reached.get(file, ()) for file in called)) - {own}
    return _reached[own]


@cache
def _checksum(file: str) -> int:
    try:
        return zlib.crc32(Path(file).read_bytes())
    except OSError:
        return 0
