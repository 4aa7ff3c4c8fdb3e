"""Real MQTT brokers on 127.0.0.1 that a test can start, stop and kill.

Import the ``broker`` fixture to run a test against embedded amqtt and against mosquitto, or
``mosquitto`` for that one alone. Scripts use ``with Mosquitto(folder) as broker``.
"""

import asyncio
import getpass
import logging
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
import warnings
from pathlib import Path

import pytest


def free_port():
    """A port below the range that the kernel hands out, so that no client takes it while a broker is down."""
    while True:
        port = 20000 + int.from_bytes(os.urandom(2)) % 12000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


def program(name):
    """The path of a mosquitto program, which Debian may keep outside a user's PATH."""
    return shutil.which(
        name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    )


def require_mosquitto():
    if not program("mosquitto"):
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)("needs mosquitto")


class Broker:
    """The port stays the same from one start to the next."""

    def __init__(self):
        self.port = free_port()

    def uri(self, topic):
        return f"mqtt://127.0.0.1:{self.port}/{topic}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class Mosquitto(Broker):
    """``settings`` are lines of mosquitto.conf. With ``persistence``, sessions outlive a stop."""

    def __init__(self, folder, *settings, persistence=False):
        super().__init__()
        self.process = None
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        lines = [f"listener {self.port} 127.0.0.1", f"user {getpass.getuser()}", *settings]
        if not any(line.startswith("allow_anonymous") for line in settings):
            lines.append("allow_anonymous true")
        if persistence:
            lines += ["persistence true", f"persistence_location {self.folder}/", "autosave_interval 1"]
        self.config = self.folder / "mosquitto.conf"
        self.config.write_text("\n".join(lines) + "\n")

    def start(self):
        log = self.folder / "mosquitto.log"
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [program("mosquitto"), "-c", self.config], stdout=output, stderr=output
            )
        deadline = time.monotonic() + 60
        while True:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"mosquitto did not start: {log.read_text()}")
            time.sleep(0.01)

    def stop(self):
        self._end(subprocess.Popen.terminate)

    def kill(self):
        self._end(subprocess.Popen.kill)

    def freeze(self):
        """Keep the connections open, and answer nothing."""
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def _end(self, how):
        if self.process:
            how(self.process)
            self.process.wait()
            self.process = None


class Amqtt(Broker):
    """amqtt in a thread. Stopping it cuts every connection and forgets everything, as a crash does."""

    def __init__(self):
        super().__init__()
        self._thread = None

    def start(self):
        logging.getLogger("amqtt").setLevel(logging.CRITICAL)
        logging.getLogger("transitions").setLevel(logging.CRITICAL)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import amqtt.broker  # noqa: F401
        ready = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(ready)), daemon=True)
        self._thread.start()
        if not ready.wait(60):
            raise RuntimeError("amqtt did not start")

    def kill(self):
        if self._thread:
            self._loop.call_soon_threadsafe(self._ending.set)
            self._thread.join(60)
            self._thread = None

    stop = kill

    async def _serve(self, ready):
        from amqtt.broker import Broker

        writers = []

        class Embedded(Broker):
            async def stream_connected(self, reader, writer, listener_name):
                writers.append(writer)
                await super().stream_connected(reader, writer, listener_name)

            async def _authenticate(self, session, listener):
                admitted = await super()._authenticate(session, listener)
                session.is_anonymous = False  # Or amqtt keeps nothing for a subscriber that is away.
                return admitted

        self._loop, self._ending = asyncio.get_running_loop(), asyncio.Event()
        self._loop.set_exception_handler(lambda *_: None)
        # Unless told otherwise, amqtt listens on every interface.
        server = Embedded(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{self.port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
        await server.start()
        ready.set()
        await self._ending.wait()
        for listener in server._servers.values():
            listener.instance.close()
        await asyncio.sleep(0.01)
        # Some of amqtt's tasks shrug off a cancellation, or start others as they end.
        while True:
            for writer in writers:
                writer.transport.abort()
            if not (tasks := asyncio.all_tasks() - {asyncio.current_task()}):
                break
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=0.05)
        await asyncio.sleep(0)


@pytest.fixture
def mosquitto(tmp_path):
    require_mosquitto()
    with Mosquitto(tmp_path / "mosquitto") as running:
        yield running


@pytest.fixture(params=["amqtt", "mosquitto"])
def broker(request, tmp_path):
    if request.param == "mosquitto":
        require_mosquitto()
    with Amqtt() if request.param == "amqtt" else Mosquitto(tmp_path / "mosquitto") as running:
        yield running
