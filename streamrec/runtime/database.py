"""Opening SQLite files, each of which has a format version."""

import logging
import sqlite3
import time
from pathlib import Path

from streamrec.errors import InputError
from streamrec.runtime.state import CURE

log = logging.getLogger(__name__)


def open_database(path: Path | None, *, version: int, tables: str, claim: bool = False) -> sqlite3.Connection:
    """Open a file, or with None a database in memory, for one thread at a time. A newer format is refused."""
    database = sqlite3.connect(path or ":memory:", timeout=0 if claim else 5, check_same_thread=False)
    try:
        if claim:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
        (found,) = database.execute("PRAGMA user_version").fetchone()
        if found > version:
            raise InputError(f"{path} has format version {found}. Upgrade streamrec to use it.")
        if claim:
            database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        database.executescript(f"BEGIN EXCLUSIVE; {tables}; PRAGMA user_version = {version}; COMMIT")
        if claim and database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            damage = sqlite3.DatabaseError("the file is damaged")
            damage.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
            raise damage
    except BaseException:
        database.close()
        raise
    return database


def claim_database(path: Path, *, version: int, tables: str) -> sqlite3.Connection | None:
    """Open an SQLite file for this connection alone, or return None if another one holds it.

    The operating system ends the claim with the process, however that ends. A damaged file is moved
    aside. A commit survives the death of the process; after a checkpoint, that of the machine too.
    """
    try:
        try:
            return open_database(path, version=version, tables=tables, claim=True)
        except sqlite3.DatabaseError as error:
            if (code := error.sqlite_errorcode & 0xFF) == sqlite3.SQLITE_BUSY:
                return None
            if code not in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                raise
        kept = path.rename(path.with_suffix(f".damaged-{time.time_ns()}"))
        log.error("%s was damaged, and what it held is not used. It is kept as %s.", path, kept.name)
        return open_database(path, version=version, tables=tables, claim=True)
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"Cannot use {path}: {error}. {CURE}") from None


def claim_free_database(folder: Path, *, version: int, tables: str) -> sqlite3.Connection:
    """The first of the numbered databases in ``folder`` that no running process holds."""
    number = 1
    while (database := claim_database(folder / f"{number}.sqlite", version=version, tables=tables)) is None:
        number += 1
    return database
