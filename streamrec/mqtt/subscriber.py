"""The subscriber: receives what monitors' MQTT sinks publish, and passes it on to local sinks."""

import asyncio
import hashlib
import logging
import re
import sqlite3
from collections import deque
from collections.abc import Sequence
from typing import NoReturn

import aiomqtt
from pydantic import ValidationError

from streamrec.alert import Alert
from streamrec.errors import InputError
from streamrec.mqtt.address import BrokerAddress
from streamrec.mqtt.broker import AccessError, BrokerError, Connection, connected, new_client_id
from streamrec.mqtt.heartbeat import STATUS_LEVEL
from streamrec.mqtt.sample_format import DESCRIPTION_LEVEL, resembles_block
from streamrec.runtime import clock
from streamrec.runtime.database import claim_free_database
from streamrec.runtime.disk_thread import DiskThread
from streamrec.runtime.sparse_log import SparseLog
from streamrec.runtime.state import state_folder
from streamrec.runtime.waits import running, wait_for
from streamrec.sinks.liveness import STALE_AFTER_S, Liveness
from streamrec.sinks.sink import Sink
from streamrec.status import STATUS_SCHEMA, MonitorStatus

log = logging.getLogger(__name__)

_SEEN_VERSION = 1
_TABLES = """
CREATE TABLE IF NOT EXISTS client (id TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS seen (number INTEGER PRIMARY KEY, digest BLOB NOT NULL)
"""
_REMEMBERED = 100_000
MAX_MESSAGE_BYTES = 2**20

# Shorter than the time for which the MQTT sink holds alerts back after an outage.
_RETRY_S = 0.3
_REFUSED_RETRY_S = 5.0
_MAX_WAITING_BYTES = 2**26
_DIGITS = re.compile(r"\d+")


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
        self._database = claim_free_database(
            self.folder, version=_SEEN_VERSION, tables=f"{_TABLES}; {first_id}"
        )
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


class Subscription:
    """Passes each alert on once, and each monitor's status, and says when a monitor falls silent.

    The broker keeps an alert until the sinks have taken it, also while no subscriber runs.

    Attributes:
        refused: How many messages were neither an alert nor a status.
    """

    def __init__(self, address: BrokerAddress, sinks: Sequence[Sink], seen: SeenAlerts) -> None:
        self.refused = 0
        self._address = address
        self._covers_subtopics = address.topic.endswith("#")
        self._sinks = sinks
        self._seen = seen
        self._outage = ""
        self._ever_subscribed = False
        self._liveness = Liveness()
        self._log = SparseLog(log)

    async def run(self) -> NoReturn:
        """Receive for ever, reconnecting as needed. Raises ``AccessError`` if we are never let in."""
        while True:
            retry_s = _RETRY_S
            try:
                await self._connect_and_receive()
            except BrokerError as error:
                if isinstance(error, AccessError):
                    if not self._ever_subscribed:
                        raise
                    retry_s = _REFUSED_RETRY_S
                if not self._outage:
                    log.warning("%s No alert can arrive until it is back.", error)
                elif self._outage != str(error):
                    self._log.warning("broker", "%s", error)
                self._outage = str(error)
            await self._mark_silent_monitors_offline("the broker is out of reach", after_s=0.0)
            await asyncio.sleep(retry_s)

    async def _connect_and_receive(self) -> None:
        inbox, client_id = _Inbox(), self._seen.client_id
        async with (
            connected(self._address, receiver=inbox.put, client_id=client_id, persistent=True) as connection,
            # Some brokers answer nothing until what they kept for us has been acknowledged.
            running(self._receive(connection, inbox)) as receiving,
        ):
            await self._subscribe(connection)
            await asyncio.wait([receiving])

    async def _subscribe(self, connection: Connection) -> None:
        # Heartbeats at QoS 0 are not kept for us, where they would crowd out the alerts.
        filters = self._address.filters(f"{STATUS_LEVEL}/+")
        await connection.subscribe((pattern, int(pattern == self._address.topic)) for pattern in filters)
        log.info("Subscribed to %s.", self._address)
        self._outage, self._ever_subscribed = "", True

    async def _receive(self, connection: Connection, inbox: "_Inbox") -> NoReturn:
        while True:
            if not inbox.messages:
                if inbox.overflowed:
                    raise BrokerError(
                        "Messages came faster than they could be shown, and are asked for again."
                    )
                await self._mark_silent_monitors_offline(
                    f"no heartbeat for {STALE_AFTER_S:g} s", after_s=STALE_AFTER_S
                )
                await connection.unless_lost(wait_for(inbox.filled, 1.0))
                continue
            message = inbox.take()
            try:
                await self._take(message)
            except InputError as error:
                self.refused += 1
                self._log.warning("refused", "A message on %.100s is refused. %s", message.topic.value, error)
            connection.acknowledge(message)

    async def _take(self, message: aiomqtt.Message) -> None:
        levels, payload = message.topic.value.split("/"), message.payload
        if len(payload) > MAX_MESSAGE_BYTES:
            raise InputError(f"It has more than {MAX_MESSAGE_BYTES} bytes.")
        if not payload:
            return
        if levels[-2:-1] == [STATUS_LEVEL] and self._address.covers("/".join(levels[:-2])):
            await self._take_status(_read_status(payload))
            return
        if not self._address.covers(message.topic.value):
            return
        try:
            alert = Alert.from_json(payload)
        except InputError:
            if self._covers_subtopics and (levels[-1] == DESCRIPTION_LEVEL or resembles_block(payload)):
                return  # The EEG itself may travel under the same #.
            raise
        if alert.id not in self._seen:
            for sink in self._sinks:
                await sink.alert(alert)
            await self._seen.add(alert.id)

    async def _take_status(self, status: MonitorStatus) -> None:
        earlier, heard = self._liveness.update(status)
        before = earlier.status if earlier else None
        if not status.online and status.problems and (before is None or before.online):
            self._log.warning(status.monitor, "Lost monitor %s: %s.", status.monitor, status.problems[0])
        if status.online:
            self._log_new_problems(status, before)
        for sink in self._sinks:
            await sink.status(heard.status)

    def _log_new_problems(self, status: MonitorStatus, before: MonitorStatus | None) -> None:
        # A count that grows is no new problem.
        known = {_DIGITS.sub("", problem) for problem in before.problems} if before else set()
        for problem in status.problems:
            if (wording := _DIGITS.sub("", problem)) not in known:
                self._log.warning(hash((status.monitor, wording)), "Monitor %s: %s", status.monitor, problem)

    async def _mark_silent_monitors_offline(self, reason: str, *, after_s: float) -> None:
        # Counted from the arrival, so that a monitor whose clock is slow is not reported as lost.
        for heard in self._liveness.monitors():
            if heard.status.online and clock.now() - heard.arrived >= after_s:
                lost = heard.status.model_copy(update={"online": False, "problems": (reason,)})
                await self._take_status(lost)


class _Inbox:
    """Messages in order. Once it is full it takes no more, and what it did not take is not acknowledged."""

    def __init__(self) -> None:
        self.messages: deque[aiomqtt.Message] = deque()
        self.overflowed = False
        self._bytes = 0
        self.filled = asyncio.Event()

    def put(self, message: aiomqtt.Message) -> None:
        self.overflowed |= self._bytes > _MAX_WAITING_BYTES
        if not self.overflowed:
            message.payload = message.payload[: MAX_MESSAGE_BYTES + 1]
            self._bytes += len(message.payload) + 512
            self.messages.append(message)
            self.filled.set()

    def take(self) -> aiomqtt.Message:
        message = self.messages.popleft()
        self._bytes -= len(message.payload) + 512
        if not self.messages:
            self.filled.clear()
        return message


def _read_status(payload: bytes) -> MonitorStatus:
    try:
        status = MonitorStatus.model_validate_json(payload)
    except ValidationError as error:
        raise InputError(f"Not a streamrec status: {error.errors()[0]['msg']}.") from None
    if status.version > STATUS_SCHEMA:
        raise InputError(f"The status has schema {status.version}. Upgrade streamrec to read it.")
    return status
