"""What a subscriber remembers between runs: its id at the broker, and the alerts it has shown."""

import hashlib
import logging
import sqlite3

from streamrec.mqtt.address import BrokerAddress
from streamrec.mqtt.broker import new_client_id
from streamrec.runtime.database import claim_free_database
from streamrec.runtime.disk_thread import DiskThread
from streamrec.runtime.sparse_log import SparseLog
from streamrec.runtime.state import state_folder

log = logging.getLogger(__name__)

_VERSION = 1
_TABLES = """
CREATE TABLE IF NOT EXISTS client (id TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS seen (number INTEGER PRIMARY KEY, digest BLOB NOT NULL)
"""
_REMEMBERED = 100_000


class SeenAlerts:
    """The latest alerts that the subscriber called ``name`` took from ``address``.

    Subscribers that run at once get a file and a client id each, so each receives every alert.

    Attributes:
        folder: Where this subscriber keeps its state.
        client_id: Under which the broker keeps alerts for it.
    """

    def __init__(self, address: BrokerAddress, name: str = "") -> None:
        key = _digest(f"{address.broker}/{address.topic}\0{name}").hex()[:16]
        self.folder = state_folder("subscribers", key)
        first_id = f"INSERT INTO client SELECT '{new_client_id()}' WHERE NOT EXISTS (SELECT * FROM client)"
        self._database = claim_free_database(self.folder, version=_VERSION, tables=f"{_TABLES}; {first_id}")
        self.client_id: str = self._database.execute("SELECT id FROM client").fetchone()[0]
        rows = self._database.execute("SELECT digest FROM seen ORDER BY number")
        self._digests = dict.fromkeys(digest for (digest,) in rows)
        self._thread = DiskThread("seen")
        self._log = SparseLog(log)

    def __contains__(self, alert_id: str) -> bool:
        return _digest(alert_id) in self._digests

    async def add(self, alert_id: str) -> None:
        """Remember an alert, and forget the oldest once there are very many."""
        self._digests[digest := _digest(alert_id)] = None
        if len(self._digests) > _REMEMBERED:
            del self._digests[next(iter(self._digests))]
        await self._thread.run(self._save, digest)

    def close(self) -> None:
        """Close the file."""
        self._thread.close(wait=True)
        self._database.close()

    def _save(self, digest: bytes) -> None:
        try:
            with self._database as database:
                number = database.execute("INSERT INTO seen (digest) VALUES (?)", (digest,)).lastrowid
                database.execute("DELETE FROM seen WHERE number <= ? - ?", (number, _REMEMBERED))
        except sqlite3.Error as error:
            self._log.warning(
                "disk", "Cannot write in %s: %s. A restart may repeat alerts.", self.folder, error
            )


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()[:16]
