"""Run streamrec from a checkout, with nothing but Python 3.11 or later.

    python3 run.py demo         any streamrec command
    python3 run.py test         the tests; further arguments go to pytest
    python3 run.py setup test   only install, here with the extra "test"

The first run installs what it needs into .venv, beside this file.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extra: str) -> None:
    """Install the checkout with ``extra``, unless that was done for this pyproject.toml and this folder."""
    stamp = VENV / f"installed-{extra}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing streamrec[{extra}] into {VENV} ...", file=sys.stderr, flush=True)
    if not any(VENV.glob("installed-*")) or not PYTHON.exists():
        try:
            venv.create(VENV, with_pip=True, clear=not PYTHON.exists(), symlinks=os.name != "nt")
        except subprocess.CalledProcessError:
            sys.exit(
                "Python could not make a virtual environment. On Debian and Ubuntu, install python3-venv."
            )
    # Compiling only what gets imported halves the wait.
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile"]
    if subprocess.call([*pip, "--editable", f".[{extra}]"], cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed. pip's message is above.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"streamrec needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if not arguments:
        sys.exit(__doc__)
    command, *rest = arguments
    if command == "setup":
        for extra in rest or ["all"]:
            install(extra)
        return
    if command == "test":
        install("test")
        os.chdir(ROOT)
        # The tests start many processes, and without bytecode each compiles all that it imports.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        # A fifth of the tests' time is spent waiting, so there is one process more than there are cores.
        processes = str(min((os.cpu_count() or 1) + 1, 4))
        line = [str(PYTHON), "-m", "pytest", "-n", processes, "--dist", "worksteal", *rest]
    else:
        install("web" if command == "demo" else "all")
        line = [str(PYTHON), "-m", "streamrec", *arguments]
    if os.name == "nt":
        sys.exit(subprocess.call(line))
    os.execv(PYTHON, line)


if __name__ == "__main__":
    main(sys.argv[1:])
