"""Imports are cheap and names are unique. import-linter holds the layers: see pyproject.toml."""

import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "streamrec"
MODULES = sorted(PACKAGE.rglob("*.py"))
# The folders in which a module's name repeats on purpose.
DELIBERATE = {
    # A contract or a command, and its form for each protocol.
    "source": {"sources", "lsl", "mqtt"},
    "sink": {"sinks", "lsl", "mqtt"},
    "replay": {"cli", "lsl", "mqtt"},
    # A measure's mathematics, and its live form.
    "linear": {"measures", "detection/live_measures"},
    "phase": {"measures/ordinal", "detection/live_measures"},
    "waveform": {"measures", "detection/live_measures"},
}


def repeated(names_and_places):
    places = defaultdict(set)
    for name, place in names_and_places:
        places[name].add(place.relative_to(PACKAGE).as_posix())
    return {name: found for name, found in places.items() if len(found) > 1}


def test_no_two_modules_share_a_name_by_accident():
    assert repeated((path.stem, path.parent) for path in MODULES if path.stem != "__init__") == DELIBERATE


def test_no_two_classes_share_a_name():
    sources = {path: path.read_text(encoding="utf-8") for path in MODULES}
    assert (
        repeated((name, path) for path in MODULES for name in re.findall(r"(?m)^class (\w+)", sources[path]))
        == {}
    )


def test_the_package_and_its_commands_import_nothing_heavy():
    script = "import sys, streamrec.cli; print(*{'numpy', 'numba', 'pydantic', 'pylsl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
