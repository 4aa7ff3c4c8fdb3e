"""A recording, published over MQTT as a device would publish it."""

import asyncio
import logging
import secrets
from collections import deque
from collections.abc import AsyncIterator
from contextlib import suppress

from streamrec.mqtt.address import parse_broker_address
from streamrec.mqtt.broker import BrokerError, Connection, connected
from streamrec.mqtt.sample_format import DESCRIPTION_LEVEL, encode_blocks, encode_description
from streamrec.runtime.sparse_log import SparseLog
from streamrec.sources.recording import Recording
from streamrec.stream import Block

log = logging.getLogger(__name__)

_RETRY_S = 0.5
_SIGN_OFF_S = 2.0


async def send_mqtt(uri: str, recording: Recording, blocks: AsyncIterator[Block]) -> None:
    """Publish the description, then ``blocks`` at QoS 1, and withdraw the description at the end.

    A broker that is absent at the start is an error. One that goes away later is waited for.
    """
    address = parse_broker_address(uri, publishing=True)
    info = recording.info
    sender = 1 + secrets.randbelow(2**32 - 1)
    description = encode_description(
        fs=info.fs, labels=list(info.labels), unit=info.unit, sender=sender, replay=True
    )
    described_on = f"{address.topic}/{DESCRIPTION_LEVEL}"
    unsent: deque[bytes] = deque()
    outages = SparseLog(log)
    began = False

    async def send_rest(connection: Connection) -> None:
        while True:
            while unsent:
                await connection.publish(address.topic, unsent[0])
                unsent.popleft()
            if (block := await anext(blocks, None)) is None:
                return
            unsent.extend(encode_blocks(block.index, block.samples, sender=sender))

    while True:
        try:
            async with connected(address) as connection:
                await connection.publish(described_on, description, retain=True)
                if not began:
                    log.info("Sending to %s.", address)
                began = True
                try:
                    await send_rest(connection)
                finally:
                    # If the description stayed, every later wildcard would find a stream without signal.
                    with suppress(BrokerError, TimeoutError):
                        async with asyncio.timeout(_SIGN_OFF_S):
                            await connection.publish(described_on, b"", retain=True)
                return
        except BrokerError as error:
            if not began:
                raise
            outages.warning("broker", "%s Trying again.", error)
        await asyncio.sleep(_RETRY_S)
