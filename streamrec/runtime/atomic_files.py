"""Writing files so that each appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streamrec.errors import InputError


def publish(draft: Path, path: Path) -> None:
    """Put a finished ``draft`` in the place of ``path`` in one step, once it is on the disk."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    draft.replace(path)


@contextmanager
def drafts(folder: Path) -> Iterator[Path]:
    """A new, empty folder within ``folder``. What a killed process left there is removed."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as own:
            yield Path(own)
    finally:
        with suppress(OSError):
            folder.rmdir()


def check_writable(path: Path) -> None:
    """Refuse, before any long work, a file that could not be written after it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
    except OSError as error:
        raise InputError(f"Cannot write to {path.parent}: {error.strerror}. Choose another place.") from None


def write_whole(path: Path, data: bytes) -> None:
    """Write a file so that it appears whole or not at all."""
    try:
        with drafts(path.with_name(f".{path.name}.part")) as folder:
            (folder / "draft").write_bytes(data)
            publish(folder / "draft", path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
