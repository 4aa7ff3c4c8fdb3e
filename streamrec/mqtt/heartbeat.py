"""A monitor's status and last will, on a connection of their own, as complete as the broker accepts.

A broker may refuse either by hanging up, so they never share a connection with the alerts. In MQTT 3.1.1 it
may also drop a message silently, so MQTT 5 is tried first.

Where the broker refuses retained messages, both go out unretained. Where it refuses the size, the status has
only each stream's name, state, ``impaired``, ``t`` and ``lag_s``, and failing that no streams. Without a
will, a crash shows as a missing heartbeat. More is tried again every 5 minutes.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Literal, NamedTuple

import aiomqtt

from streamrec.alert import iso_time
from streamrec.mqtt.address import BrokerAddress
from streamrec.mqtt.broker import BrokerError, Connection, RefusedError, connected, new_client_id
from streamrec.runtime import clock
from streamrec.runtime.waits import finish, supervise, wait_for
from streamrec.status import MonitorStatus
from streamrec.text import topic_level

log = logging.getLogger(__name__)

STATUS_LEVEL = "status"
WILL_PROBLEM = "it died, or lost its connection to the broker"

_CHECK_EVERY_S = 300.0
_RETRY_S = 1.0
_REFUSED_RETRY_S = 30.0
_CLOSE_S = 2.0
_NO_STREAMS = "the broker takes no status large enough to list the streams"


class _Form(NamedTuple):
    """How a status is sent: whole, with only the streams' states, or with no streams; retained or not."""

    size: Literal["whole", "states", "bare"]
    retain: bool


_FORMS = [_Form(size, retain) for size in ("whole", "states", "bare") for retain in (True, False)]


class Heartbeat:
    """Publishes on ``TOPIC/status/MONITOR``. ``changed`` is called when ``problem`` may have changed.

    Attributes:
        problem: What subscribers miss because the broker refuses it; empty where nothing.
    """

    def __init__(self, address: BrokerAddress, monitor: str, changed: Callable[[], None]) -> None:
        self.problem = ""
        self._address, self._changed = address, changed
        self._topic = f"{address.topic}/{STATUS_LEVEL}/{topic_level(monitor)}"
        self._status = MonitorStatus(monitor=monitor)
        self._form: _Form | None = _FORMS[0]
        # Whether the last will is retained. None where the broker takes no will.
        self._retain_will: bool | None = True
        # With one id, a reconnection ends the old connection, whose will would otherwise come later.
        self._client_id = new_client_id()
        self._alerts: Connection
        self._version_5: bool | None = None
        self._wake, self._closing = asyncio.Event(), asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    def use_alerts_connection(self, alerts: Connection) -> None:
        """Take the alerts' new connection. If that works while ours fails, the broker refuses the status."""
        self._alerts, self._version_5 = alerts, None
        self._task = self._task or asyncio.create_task(supervise(self._run, lambda reason: None))

    def publish(self, status: MonitorStatus) -> None:
        """Send this status next, in place of any that still waits."""
        self._status = status
        if status.online:
            self._wake.set()

    async def close(self) -> None:
        """Say that the monitor has stopped, if the broker takes that within a moment."""
        stopped = {"online": False, "time": iso_time(clock.unix_time()), "problems": ()}
        self._status = self._status.model_copy(update=stopped)
        self._closing.set()
        self._wake.set()
        if task := self._task:
            self._task = None
            await finish(task, _CLOSE_S)

    async def _run(self) -> None:
        await self._wake.wait()
        while not self._closing.is_set():
            alerts = self._alerts
            # After an outage, the alerts connect first.
            if not alerts.lost:
                with suppress(BrokerError):
                    if self._form and await self._publish_statuses(self._form):
                        return
                with suppress(BrokerError):
                    await self._probe_broker(alerts)
            await wait_for(self._closing, _RETRY_S if self._form else _REFUSED_RETRY_S)
        await self._find_form()

    async def _publish_statuses(self, form: _Form) -> bool:
        """Returns True once the last status is sent, or False when it is time to try a fuller form."""
        async with self._connected(self._retain_will) as connection:
            checked_size, checked_at = 0, clock.now()
            while True:
                await connection.unless_lost(self._wake.wait())
                self._wake.clear()
                closing, payload = self._closing.is_set(), _encode(self._status, form)
                if clock.now() - checked_at >= _CHECK_EVERY_S and not closing:
                    if (form, self._retain_will) != (_FORMS[0], True):
                        return False
                    checked_size, checked_at = 0, clock.now()
                # Only at QoS 1 does a broker answer. But at that, every heartbeat would wait in the queue
                # that it keeps for an absent subscriber, and crowd out the alerts.
                check = closing or len(payload) > checked_size
                await connection.publish(self._topic, payload, qos=int(check), retain=form.retain)
                checked_size = max(checked_size, len(payload))
                if closing:
                    return True

    async def _probe_broker(self, alerts: Connection) -> None:
        """Find out what the broker takes. Raises ``BrokerError``, and changes nothing, in an outage."""
        await alerts.ping()
        form = await self._find_form()
        will = await self._find_will(retain=form.retain) if form else None
        await alerts.ping()
        if (form, will) == (self._form, self._retain_will):
            return
        self._form, self._retain_will = form, will
        self.problem = _describe_refusals(form, will, self._topic)
        if self.problem:
            log.warning("%s: %s. Alerts are not held up.", self._address, self.problem)
        elif will:
            log.info("%s: the broker takes the whole status again.", self._address)
        if form and (not form.retain or will is False):
            log.warning(
                "%s: the broker refuses to retain the status or the last will, so a subscriber that comes "
                "later will not learn that this monitor is offline. Allow retained messages.",
                self._address,
            )
        self._changed()

    async def _find_form(self) -> _Form | None:
        # Connect without a will. Otherwise each refusal would announce that the monitor has died.
        for form in _FORMS:
            with suppress(BrokerError):
                async with self._connected(None) as connection:
                    await connection.publish(self._topic, _encode(self._status, form), retain=form.retain)
                    return form
        return None

    async def _find_will(self, *, retain: bool) -> bool | None:
        # A retained will would stay for ever if no retained status replaces it.
        for retained in (True, False) if retain else (False,):
            with suppress(BrokerError):
                async with self._connected(retained):
                    return retained
        return None

    @asynccontextmanager
    async def _connected(self, retain_will: bool | None) -> AsyncIterator[Connection]:
        will = None
        if retain_will is not None:
            dead = MonitorStatus(monitor=self._status.monitor, online=False, problems=(WILL_PROBLEM,))
            will = aiomqtt.Will(self._topic, dead.to_json(), qos=1, retain=retain_will)
        connect = partial(connected, self._address, client_id=self._client_id, low_priority=True)
        if self._version_5 is None:
            # Without a will: given one, a 3.1.1 broker may wait for more bytes and never refuse.
            self._version_5 = False
            with suppress(BrokerError):
                async with connect(version_5=True):
                    self._version_5 = True
        async with connect(will=will, version_5=bool(self._version_5)) as connection:
            with suppress(RefusedError):
                # A refusal leaves the connection open, and a clean end keeps the will unpublished.
                yield connection


def _encode(status: MonitorStatus, form: _Form) -> bytes:
    if form.size == "bare":
        status = status.model_copy(
            update={"streams": (), "problems": (_NO_STREAMS,) if status.online else ()}
        )
    left_out = {"detail", "fs", "channels", "bad_channels", "counters"} if form.size == "states" else set()
    return status.model_dump_json(by_alias=True, exclude={"streams": {"__all__": left_out}}).encode()


def _describe_refusals(form: _Form | None, will: bool | None, topic: str) -> str:
    if form is None:
        return (
            "the broker refuses the status, so subscribers get no heartbeat. "
            f"Let this monitor write to {topic}, on a second connection"
        )
    found = []
    if form.size != "whole":
        found.append("the status is too large for the broker, and is cut short. Raise its limit on messages")
    if will is None:
        found.append("the broker refuses the last will, so only the missing heartbeat tells of a crash")
    return "; ".join(found)
