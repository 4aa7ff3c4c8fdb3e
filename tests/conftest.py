"""Fixtures for every test, and the settings that keep tests seeded and on loopback."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.simulated_time import SimulatedTime

ROOT = Path(__file__).parent.parent

# liblsl reads this once, at its first call, and child processes inherit it.
os.environ["LSLAPICFG"] = str(ROOT / "tests" / "lsl_loopback.cfg")
os.environ.setdefault("MPLBACKEND", "Agg")
# The tests already fill every core, and idle BLAS threads spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compile the detector once, where several processes would otherwise each do so."""
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput"):
        # NumPy must be imported after the settings above.
        from streamrec.detection.compiling import prepare_kernels
        from streamrec.detection.settings import load_config

        prepare_kernels([load_config()])


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "eeg").is_dir():
        pytest.skip("needs the real recordings in ../shared")
    return folder


@pytest.fixture(autouse=True)
def _own_state_folder(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("STREAMREC_STATE_DIR", str(tmp_path_factory.mktemp("state")))


@pytest.fixture
async def simulated_time():
    with pytest.MonkeyPatch.context() as patch:
        yield (simulated := SimulatedTime(patch))
        simulated.release()


@pytest.fixture
def cli():
    """Run `streamrec ARGS` in a real process and return it, finished."""

    def run(*args, **options):
        command = [sys.executable, "-m", "streamrec", *map(str, args)]
        return subprocess.run(command, capture_output=True, text=True, check=False, **options)

    return run
