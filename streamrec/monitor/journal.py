"""What a monitor must remember across a crash: open episodes, and alerts that a sink has not taken."""

import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from streamrec.alert import Alert
from streamrec.errors import InputError
from streamrec.runtime.database import claim_database, open_database

JOURNAL_VERSION = 1
_MAX_ALERTS = 10_000

_TABLES = """
CREATE TABLE IF NOT EXISTS alerts (number INTEGER PRIMARY KEY, body TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS sinks (name TEXT PRIMARY KEY, taken INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS episodes (
    episode TEXT PRIMARY KEY, stream TEXT NOT NULL, t REAL NOT NULL, body TEXT NOT NULL
)
"""


class JournalInUseError(InputError):
    """Another process holds the journal."""


@dataclass(frozen=True)
class Recovered:
    """What the last run left.

    Attributes:
        alerts: Numbered, in order: those that some sink had not taken.
        taken: By sink, the number of the last alert it took.
        episodes: The start of each open episode, with the last known time of its stream.
    """

    alerts: list[tuple[int, Alert]]
    taken: dict[str, int]
    episodes: list[tuple[Alert, float]]


class Journal:
    """A SQLite file that one process holds at a time. The lock goes with the process, however it ends.

    An alert is written here before any sink sees it, and stays until each has taken it. So after a crash a
    sink may get an alert twice, with the same id, but never an end without its start or the reverse.

    Args:
        path: The file. With None, nothing outlives the process.

    Attributes:
        recovered: What the file held when it was opened.
    """

    def __init__(self, path: Path | None) -> None:
        if path is None:
            self._db = open_database(None, version=JOURNAL_VERSION, tables=_TABLES)
        elif claimed := claim_database(path, version=JOURNAL_VERSION, tables=_TABLES):
            self._db = claimed
        else:
            raise JournalInUseError(f"Another monitor is using {path}.")
        self.recovered = _read(self._db)

    def save(
        self, alerts: Sequence[tuple[int, Alert]], taken: Mapping[str, int], times: Mapping[str, float]
    ) -> None:
        """Add ``alerts``, and note how far each sink and each stream has come, all or nothing."""
        db = self._db
        # Progress that a power cut undoes only repeats an alert, so it need not wait for the disk.
        db.execute(f"PRAGMA synchronous = {'FULL' if alerts else 'NORMAL'}")
        with db:
            for number, alert in alerts:
                body = alert.to_json()
                db.execute("INSERT OR REPLACE INTO alerts VALUES (?, ?)", (number, body))
                if alert.phase == "start":
                    row = (alert.episode, _key(alert.full_name), alert.t, body)
                    db.execute("INSERT OR REPLACE INTO episodes VALUES (?, ?, ?, ?)", row)
                else:
                    db.execute("DELETE FROM episodes WHERE episode = ?", (alert.episode,))
            progress = [(t, _key(stream), t) for stream, t in times.items()]
            db.executemany("UPDATE episodes SET t = ? WHERE stream = ? AND t < ?", progress)
            db.execute("DELETE FROM sinks")
            db.executemany("INSERT INTO sinks VALUES (?, ?)", [(_key(name), n) for name, n in taken.items()])
            db.execute(
                "DELETE FROM alerts WHERE number <= ? OR number <= (SELECT max(number) FROM alerts) - ?",
                (min(taken.values(), default=2**62), _MAX_ALERTS),
            )

    def close(self) -> None:
        """Close the file."""
        self._db.close()


def _key(name: str) -> bytes:
    # A name that comes from a file name may not be valid Unicode, and SQLite refuses such text.
    return name.encode(errors="surrogatepass")


def _read(db: sqlite3.Connection) -> Recovered:
    alerts = db.execute("SELECT number, body FROM alerts ORDER BY number")
    episodes = db.execute("SELECT body, t FROM episodes ORDER BY rowid")
    return Recovered(
        [(number, Alert.from_json(body)) for number, body in alerts],
        {name.decode(errors="surrogatepass"): n for name, n in db.execute("SELECT * FROM sinks")},
        [(Alert.from_json(body), t) for body, t in episodes],
    )
