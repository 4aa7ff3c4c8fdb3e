"""Importing streamrec costs nothing. import-linter holds the layers: see pyproject.toml."""

import subprocess
import sys


def test_the_package_and_its_commands_import_nothing_heavy():
    script = "import sys, streamrec.cli; print(*{'numpy', 'numba', 'pydantic', 'pylsl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
