"""The subscriber: receives what monitors' MQTT sinks publish, and passes it on to local sinks."""

import asyncio
import logging
import re
from collections import deque
from collections.abc import Sequence
from typing import NoReturn

import aiomqtt
from pydantic import ValidationError

from streamrec.alert import Alert
from streamrec.errors import InputError
from streamrec.mqtt.address import BrokerAddress
from streamrec.mqtt.broker import AccessError, BrokerError, Connection, connected
from streamrec.mqtt.heartbeat import STATUS_LEVEL
from streamrec.mqtt.sample_format import DESCRIPTION_LEVEL, resembles_block
from streamrec.mqtt.seen import SeenAlerts
from streamrec.runtime import clock
from streamrec.runtime.sparse_log import SparseLog
from streamrec.runtime.waits import running, wait_for
from streamrec.sinks.liveness import STALE_AFTER_S, Liveness
from streamrec.sinks.sink import Sink
from streamrec.status import STATUS_SCHEMA, MonitorStatus

log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 2**20

# Shorter than the time for which the MQTT sink holds alerts back after an outage.
_RETRY_S = 0.3
_REFUSED_RETRY_S = 5.0
_MAX_WAITING_BYTES = 2**26
_DIGITS = re.compile(r"\d+")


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
            connected(self._address, receiver=inbox.put, client_id=client_id, lasting=True) as connection,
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
