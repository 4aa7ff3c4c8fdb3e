"""The source of the first release, for ratios that are measured in one run."""

import io
import subprocess
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import which
from tempfile import TemporaryDirectory

COMMIT = "d71e133"


@contextmanager
def released_source() -> Iterator[Path]:
    """A folder with the files of ``COMMIT``. A Python that is started there imports that streamrec."""
    command = ["git", "archive", COMMIT]
    archive = which("git") and subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if not archive or archive.returncode:
        print(f"The comparison with commit {COMMIT} is left out: it needs a git clone that has it.\n")
        raise SystemExit
    with TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)
