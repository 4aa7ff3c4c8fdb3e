"""Reading a connection that carries samples, many messages at a time.

paho makes four system calls to read a message and five to acknowledge it, in two turns of the event loop.
That is most of what a ward costs outside its detectors. So the PUBLISH packets of MQTT 3.1.1 are taken
apart here, and all other packets go to paho as before.
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import aiomqtt

# Takes a topic, a payload, and whether the broker had retained it. It must not wait.
BulkReceiver = Callable[[str, bytes, bool], None]

_PUBLISH, _PUBACK = 0x30, 0x40
# The event loop gets a turn after this much.
_MAX_READ_BYTES = 2**19
_SHORTEST_PAUSE_S = 0.001
_PAUSE_GROWTH_S = 0.0001


class BulkReader:
    """Takes over the reading of a client that is connected and has not yet subscribed.

    Args:
        pause_s: How long at most to let messages gather after a read. To wake costs more than a message.
    """

    def __init__(self, client: aiomqtt.Client, receiver: BulkReceiver, pause_s: Callable[[], float]) -> None:
        self._client, self._receiver, self._pause_s = client, receiver, pause_s
        self._paho = cast(Any, client._client)
        self._link = self._paho.socket()
        self._loop = asyncio.get_running_loop()
        self._unread, self._for_paho = bytearray(), bytearray()
        self._has_ended = False
        self._window, self._longest_pause_s = 0, 0.0
        self._recv, self._paho._sock_recv = self._paho._sock_recv, self._give_to_paho
        self._paho.on_message = lambda _paho, _data, sent: receiver(sent.topic, sent.payload, sent.retain)
        self._watch()

    @property
    def _is_open(self) -> bool:
        return self._link is not None and self._paho.socket() is self._link

    def _watch(self) -> None:
        if self._is_open:
            self._loop.add_reader(self._link.fileno(), self._on_readable)

    def _on_readable(self) -> None:
        try:
            self._read()
        except Exception as error:
            self._loop.remove_reader(self._link.fileno())
            if not self._client._disconnected.done():
                self._client._disconnected.set_exception(error)

    def _read(self) -> None:
        is_drained = self._fill()
        # Otherwise paho gives up a connection whose answer to a ping waits behind samples.
        self._paho._last_bytes_received = self._loop.time()
        packet_ids = self._deliver()
        self._acknowledge(packet_ids)
        while (self._for_paho or self._has_ended) and self._is_open:
            self._paho.loop_read()
        pause_s = self._safe_pause_s(len(packet_ids))
        if is_drained and pause_s >= _SHORTEST_PAUSE_S and self._is_open:
            self._loop.remove_reader(self._link.fileno())
            self._loop.call_later(pause_s, self._watch)

    def _safe_pause_s(self, unacknowledged: int) -> float:
        """A broker sends only so many messages of QoS 1 ahead of their acknowledgements: mosquitto 20.

        A pause in which that window fills limits the rate. Its size is not told, so it is taken to be the
        most that one read has had, and the pause is halved whenever a read has over half of that.
        """
        self._window = max(self._window, unacknowledged)
        if 2 * unacknowledged > self._window:
            self._longest_pause_s /= 2
            return 0.0
        self._longest_pause_s = min(self._pause_s(), self._longest_pause_s + _PAUSE_GROWTH_S)
        return self._longest_pause_s

    def _fill(self) -> bool:
        """Read what has come, and say whether that was all. TLS gives one record at a time."""
        room = _MAX_READ_BYTES
        try:
            while room > 0 and (data := self._recv(_MAX_READ_BYTES)):
                self._unread += data
                room -= len(data)
            self._has_ended = room > 0
        except BlockingIOError:
            return True
        except OSError:
            self._has_ended = True
        return False

    def _deliver(self) -> list[bytes]:
        """Hand on each whole packet. Returns the ids of those that want an acknowledgement."""
        packet_ids, start = [], 0
        with memoryview(self._unread) as data:
            while span := _body_span(data, start):
                body, end = span
                flags = data[start]
                qos = flags >> 1 & 3
                topic_end = body + 2 + int.from_bytes(data[body : body + 2])
                payload = topic_end + 2 * qos
                if flags & 0xF0 == _PUBLISH and qos < 2 and payload <= end:
                    if qos:
                        packet_ids.append(data[topic_end:payload].tobytes())
                    topic = str(data[body + 2 : topic_end], "utf-8", "replace")
                    self._receiver(topic, data[payload:end].tobytes(), bool(flags & 1))
                else:
                    self._for_paho += data[start:end]
                start = end
        del self._unread[:start]
        return packet_ids

    def _acknowledge(self, packet_ids: list[bytes]) -> None:
        if not packet_ids:
            acknowledge_segment(self._link)
            return
        head = bytes((_PUBACK, 2))
        packets = head + head.join(packet_ids)
        if not self._paho.want_write():
            # paho meets the error again, and ends the connection.
            with suppress(OSError):
                packets = packets[self._paho._sock_send(packets) :]
        if packets:
            self._paho._packet_queue(_PUBACK, packets, 0, 1)

    def _give_to_paho(self, size: int) -> bytes:
        if not (self._for_paho or self._has_ended):
            raise BlockingIOError
        data = bytes(self._for_paho[:size])
        del self._for_paho[:size]
        return data


def _body_span(data: memoryview, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at ``start`` begins and ends; None until it is whole."""
    length, size = 0, len(data)
    for position in range(start + 1, min(start + 5, size)):
        length |= (data[position] & 0x7F) << 7 * (position - start - 1)
        if data[position] < 0x80:
            return (position + 1, position + 1 + length) if position + length < size else None
    if size >= start + 5:
        raise aiomqtt.MqttError("A packet's length has more than four bytes.")
    return None


def acknowledge_segment(link: object) -> None:
    """Have TCP acknowledge at once what has been read.

    Nothing answers a QoS 0 message, so TCP delays its acknowledgement by 40 ms, and a broker that uses
    Nagle's algorithm, as mosquitto does by default, holds the next message back that long.
    """
    if hasattr(socket, "TCP_QUICKACK") and isinstance(link, socket.socket):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
