import os
import shutil
import sys
from pathlib import Path

import pytest

from streamrec import registry

ENTRY_POINTS = """
[streamrec.measures]
peak_to_peak = lab_eeg:PeakToPeak
fragile = lab_eeg:Fragile
broken = lab_broken:Anything
line_length = lab_eeg:Fragile
[streamrec.readers]
.lab = lab_eeg:Npz
BAD = lab_broken:Anything
[streamrec.sources]
amp = lab_eeg:Amplifier
broken = lab_broken:Anything
[streamrec.sinks]
notes = lab_eeg:Notes
pager = lab_eeg:Pager
slow = lab_eeg:SlowToOpen
eraser = lab_eeg:Eraser
broken = lab_broken:Anything
"""


def forget():
    """What a new process would not know."""
    sys.modules.pop("lab_eeg", None)
    registry._entry_points.cache_clear()
    registry._warn_once.cache_clear()
    for each in registry._BY_ROLE.values():
        each._loaded.clear()


@pytest.fixture(autouse=True)
def _no_plugin_outlives_its_test():
    yield
    forget()


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays a package out as pip does, in a folder on the path of this process and its children."""
    (site := tmp_path / "site").mkdir()
    shutil.copy(Path(__file__).with_name("lab.py"), site / "lab_eeg.py")
    (site / "lab_broken.py").write_text("import a_driver_that_is_missing\n")
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)

    def install(version="1.0", package="lab-eeg", entry_points=ENTRY_POINTS):
        (info := site / f"{package.replace('-', '_')}.dist-info").mkdir(exist_ok=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: {version}\n")
        (info / "entry_points.txt").write_text(entry_points)
        forget()

    install()
    return install
