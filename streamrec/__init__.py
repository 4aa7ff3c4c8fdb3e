"""Real-time seizure monitoring with recurrence analysis. Research software, not a medical device.

The names in ``__all__`` are the public API. Each is imported on first use, so that
``import streamrec`` is quick and opens nothing. They are listed once, in ``__init__.pyi``, where
editors and type checkers see them too.
"""

import ast as _ast
from importlib import import_module as _import_module
from pathlib import Path as _Path

_MODULE_OF = {
    alias.name: statement.module
    for statement in _ast.parse(_Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, _ast.ImportFrom)
    for alias in statement.names
}

__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'streamrec' has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(_MODULE_OF[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
