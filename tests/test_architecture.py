"""Imports run one way, and importing streamrec costs nothing."""

import ast
import subprocess
import sys
from pathlib import Path

import streamrec

PACKAGE = Path(streamrec.__file__).parent
LAYERS = {
    "measures": 1,
    "plot": 2,
    "detection": 2,
    "sources": 2,
    "sinks": 2,
    "evaluation": 3,
    "monitor": 3,
    "web": 3,
    "cli": 4,
    "__main__": 5,
}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [(prefix + alias.name).split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "streamrec" and len(name) > 1)


def test_no_module_imports_from_a_higher_layer():
    upward = [
        (str(path.relative_to(PACKAGE)), part)
        for path in PACKAGE.rglob("*.py")
        for part in imported_parts(path)
        if LAYERS.get(part, 0) > LAYERS.get(path.relative_to(PACKAGE).parts[0].removesuffix(".py"), 0)
    ]
    assert upward == []


def test_the_package_and_its_commands_import_nothing_heavy():
    script = "import sys, streamrec.cli; print(*{'numpy', 'numba', 'pydantic', 'pylsl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
