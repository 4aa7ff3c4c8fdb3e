"""Alerts to an MQTT topic at QoS 1, and the monitor's retained status below it."""

import asyncio
import time

import aiomqtt

from streamrec.alert import iso_time
from streamrec.mqtt.address import parse_broker_address
from streamrec.mqtt.broker import BrokerError, Connection, connected, new_client_id
from streamrec.sinks.durable import DurableSink, UndeliveredError
from streamrec.status import MonitorStatus
from streamrec.text import topic_level

STATUS_LEVEL = "status"
WILL_PROBLEM = "it died, or lost its connection to the broker"

# A broker that dies just after it has acknowledged an alert takes the alert with it. So an alert stays
# in the outbox until the broker has answered again this much later.
_SETTLE_S = 2.0
# A restarted broker may have forgotten its subscribers. They get this long to return.
_GRACE_S = 1.5


class MqttSink(DurableSink):
    """Publishes alerts on ``TOPIC``, and status on ``TOPIC/status/MONITOR``."""

    def __init__(self, uri: str, *, monitor: str) -> None:
        self._address = address = parse_broker_address(uri, publishing=True)
        super().__init__(
            str(address), monitor=monitor, destination=f"mqtt://{address.broker}/{address.topic}"
        )
        self._status_topic = f"{address.topic}/{STATUS_LEVEL}/{topic_level(monitor)}"
        self._status = MonitorStatus(monitor=monitor)
        self._status_due = False
        # With one id, a reconnection ends the old connection, whose will would otherwise come later.
        self._client_id = new_client_id()

    async def status(self, status: MonitorStatus) -> None:
        """Publish this status next, in place of any that still waits."""
        self._status, self._status_due = status, True
        self._news.set()

    async def _deliver(self) -> None:
        dead = MonitorStatus(monitor=self._status.monitor, online=False, problems=(WILL_PROBLEM,))
        will = aiomqtt.Will(self._status_topic, dead.to_json(), qos=1, retain=True)
        try:
            async with connected(self._address, client_id=self._client_id, will=will) as connection:
                if self._outage and not self._closing.is_set():
                    await connection.unless_lost(asyncio.sleep(_GRACE_S))
                self._reached()
                await self._publish(connection)
        except BrokerError as error:
            raise UndeliveredError(str(error)) from None

    async def _publish(self, connection: Connection) -> None:
        latest = 0
        sent: dict[int, float] = {}
        while True:
            self._news.clear()
            closing = self._closing.is_set()
            if row := await self._outbox.after(latest):
                await connection.publish(self._address.topic, row.body)
                latest, sent[row.number] = row.number, time.monotonic()
            elif closing:
                stopped = {"online": False, "time": iso_time(time.time()), "problems": ()}
                last = self._status.model_copy(update=stopped)
                await connection.publish(self._status_topic, last.to_json(), retain=True)
                await self._outbox.remove(list(sent))
                return
            if self._status_due and self._status.online:
                self._status_due = False
                # At QoS 1, heartbeats would fill the queue that a broker keeps for an absent subscriber.
                await connection.publish(self._status_topic, self._status.to_json(), qos=0, retain=True)
            if sent and next(iter(sent.values())) <= (settled_by := time.monotonic() - _SETTLE_S):
                await connection.ping()
                settled = [number for number, at in sent.items() if at <= settled_by + _SETTLE_S / 2]
                await self._outbox.remove(settled)
                sent = {number: at for number, at in sent.items() if number > settled[-1]}
                self._report()
            if not row:
                await connection.unless_lost(self._wait_for_news(_SETTLE_S / 2 if sent else None))
