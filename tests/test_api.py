"""The public names explain themselves in help(), and editors and type checkers see them."""

import ast
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import streamrec
from streamrec import plot

MODELS = {"rossler": "coupled_rossler", "lorenz": "lorenz", "oscillations": "transient_oscillations"}
PUBLIC = {name: getattr(streamrec, name) for name in streamrec.__all__ if name != "__version__"}
PUBLIC |= {name: getattr(plot, name) for name in plot.__all__}
PUBLIC |= {
    name: getattr(import_module(f"streamrec.sources.simulated.{module}"), name)
    for module, name in MODELS.items()
}


def callables(name):
    """A function, or the public methods that streamrec defines for a class."""
    thing = PUBLIC[name]
    if not inspect.isclass(thing):
        return [thing]
    members = inspect.getmembers(thing, lambda member: inspect.isfunction(member) or inspect.ismethod(member))
    return [member for key, member in members if key[0] != "_" and member.__module__.startswith("streamrec")]


def section(thing, title):
    found = re.search(rf"^(?:{title}):\n((?:    .+\n?)+)", inspect.getdoc(thing) or "", re.MULTILINE)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_help_says_what_it_is_and_what_it_returns(name):
    assert inspect.getdoc(PUBLIC[name]).splitlines()[0].endswith(".")
    for function in callables(name):
        assert inspect.getdoc(function), function
        if function.__annotations__["return"] not in (None, "None"):
            assert section(function, "Returns|Yields"), function


def is_a_method(name):
    thing = PUBLIC[name]
    homes = ("streamrec.measures", "streamrec.plot", "streamrec.sources.simulated")
    is_result = inspect.isclass(thing) and not callables(name)
    return name == "Detector" or (thing.__module__.startswith(homes) and not is_result)


@pytest.mark.parametrize("name", [name for name in PUBLIC if is_a_method(name) and name != "plot_measures"])
def test_help_says_where_the_method_is_from(name):
    assert re.search(r"\(\d{4}\), \w|docs/[\w-]+\.md", section(PUBLIC[name], "References"))


def test_the_types_that_are_returned_are_exported():
    returned = (str(function.__annotations__["return"]) for name in PUBLIC for function in callables(name))
    assert {"RQAResult"} < set(re.findall(r"streamrec\.[\w.]+\.(\w+)", " ".join(returned))) <= set(PUBLIC)


def test_the_stub_re_exports_every_name_and_lets_no_misspelt_one_pass():
    """A stub exports only what it imports as `name as name`. A __getattr__ there would accept any name."""
    statements = ast.parse(Path(streamrec.__file__).with_suffix(".pyi").read_bytes()).body
    assert all(isinstance(statement, ast.ImportFrom) for statement in statements)
    assert [alias.asname for statement in statements for alias in statement.names] == streamrec.__all__
    assert not hasattr(streamrec, "rqaa")
