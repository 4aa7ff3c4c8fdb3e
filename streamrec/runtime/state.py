"""What streamrec keeps from one run to the next, and where."""

import logging
import os
import sqlite3
import time
from pathlib import Path

from platformdirs import user_state_path

from streamrec.errors import InputError
from streamrec.text import user_path

log = logging.getLogger(__name__)

_CURE = "Set STREAMREC_STATE_DIR to a folder that you can write to."


def state_folder() -> Path:
    """``$STREAMREC_STATE_DIR``, or the user's state folder. It is made, for this user alone, if absent."""
    folder = os.environ.get("STREAMREC_STATE_DIR") or user_state_path("streamrec", appauthor=False)
    return _made(user_path(folder))


def state_subfolder(*names: str) -> Path:
    """A folder inside the state folder."""
    return _made(state_folder().joinpath(*names))


def claim_database(path: Path, *, version: int, tables: str) -> sqlite3.Connection | None:
    """Open an SQLite file for this connection alone, or return None if another one holds it.

    The operating system ends the claim with the process, however that ends. A damaged file is moved
    aside. A commit survives the death of the process; after a checkpoint, that of the machine too.
    """
    try:
        try:
            return _claim(path, version, tables)
        except sqlite3.DatabaseError as error:
            if _code(error) == sqlite3.SQLITE_BUSY:
                return None
            if _code(error) not in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                raise
        kept = path.rename(path.with_suffix(f".damaged-{time.time_ns()}"))
        log.error("%s was damaged, and what it held is not used. It is kept as %s.", path, kept.name)
        return _claim(path, version, tables)
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"Cannot use {path}: {error}. {_CURE}") from None


def claim_free_database(folder: Path, *, version: int, tables: str) -> sqlite3.Connection:
    """The first of the numbered databases in ``folder`` that no running process holds."""
    number = 1
    while (database := claim_database(folder / f"{number}.sqlite", version=version, tables=tables)) is None:
        number += 1
    return database


def _claim(path: Path, version: int, tables: str) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=0, check_same_thread=False)
    try:
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        (found,) = database.execute("PRAGMA user_version").fetchone()
        if found > version:
            raise InputError(f"{path} has format version {found}. Upgrade streamrec to use it.")
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
            f"BEGIN EXCLUSIVE; {tables}; PRAGMA user_version = {version}; COMMIT;"
        )
        if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            damage = sqlite3.DatabaseError("the file is damaged")
            damage.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
            raise damage
    except BaseException:
        database.close()
        raise
    return database


def _code(error: sqlite3.Error) -> int:
    return error.sqlite_errorcode & 0xFF


def _made(folder: Path) -> Path:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the state folder {folder}: {error.strerror}. {_CURE}") from None
    return folder
