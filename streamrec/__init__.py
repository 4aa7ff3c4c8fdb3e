"""Real-time seizure monitoring with recurrence analysis. Research software, not a medical device.

The names in ``__all__`` are the public API. Each is imported on first use, so that
``import streamrec`` is quick and opens nothing. They are listed once, in ``__init__.pyi``, where
editors and type checkers see them too.
"""

from importlib import import_module as _import_module


def _read_stub() -> dict[str, str]:
    """The module of each ``from MODULE import NAME as NAME``. Importing ast and pathlib would take longer."""
    with open(f"{__path__[0]}/__init__.pyi", encoding="utf-8") as stub:  # noqa: PTH123
        statements = [text.replace(")", "").replace(",", "").split() for text in stub.read().split("\nfrom ")]
    return {words[-1]: words[0] for words in statements[1:]}


_MODULE_OF = _read_stub()

__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'streamrec' has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(_MODULE_OF[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
