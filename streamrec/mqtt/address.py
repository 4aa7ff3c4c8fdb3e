"""``mqtt://`` and ``mqtts://`` addresses, with the credentials and certificates that go with them."""

import logging
import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import parse_qsl, unquote

from streamrec.errors import InputError
from streamrec.runtime.credentials import scheme_of, secret, secret_in_file
from streamrec.text import user_path

log = logging.getLogger(__name__)

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_TLS_OPTIONS = ("ca_file", "cert_file", "key_file")
_OPTIONS = ("password_file", *_TLS_OPTIONS)
_HOST = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))(?::([0-9]{1,5}))?")
_MAX_TOPIC_BYTES = 1024
# No message repeats an address that could not be read, since any part of it may be a password.
_FORM = "Write it as mqtt://HOST:PORT/TOPIC, for example mqtt://localhost:1883/eeg/bed1."


@dataclass(frozen=True, kw_only=True)
class BrokerAddress:
    """A topic on a broker, and the login. Neither ``str`` nor ``repr`` shows a secret."""

    host: str
    port: int
    topic: str
    keepalive_s: int = 10
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, repr=False)

    @property
    def broker(self) -> str:
        """``HOST:PORT``."""
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def wildcard(self) -> bool:
        """Whether the topic has a + or a #."""
        return "+" in self.topic or "#" in self.topic

    def covers(self, topic: str) -> bool:
        """Whether ``topic`` matches ours. amqtt also sends retained messages that nobody here asked for."""
        wanted, levels = self.topic.split("/"), topic.split("/")
        if wanted[-1] == "#":
            wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
        return len(wanted) == len(levels) and all(w in ("+", t) for w, t in zip(wanted, levels, strict=True))

    def filters(self, below: str) -> list[str]:
        """What to subscribe to for the topic and for ``TOPIC/below``, the latter first."""
        return [self.topic] if self.topic.endswith("#") else [f"{self.topic}/{below}", self.topic]

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.broker}/{self.topic}"


def parse_broker_address(uri: str, *, publishing: bool = False) -> BrokerAddress:
    """Read ``mqtt[s]://[USER@]HOST[:PORT]/TOPIC[?OPTION=PATH&...]``; the environment gives the rest."""
    scheme = scheme_of(uri)
    if scheme not in _PORTS:
        raise InputError(f"That is not an MQTT address. {_FORM}")
    # urlsplit would take the wildcard # for the start of a fragment.
    login, _, rest = uri.strip().partition("://")[2].rpartition("@")
    if re.search("[/?]", login):
        raise InputError(
            "The MQTT address has a / or ? before an @. Write an @ in a topic or path as %40, and give a "
            "password in STREAMREC_MQTT_PASSWORD."
        )
    place, _, query = rest.partition("?")
    authority, _, topic = place.partition("/")
    match = _HOST.fullmatch(authority)
    if not match or not 0 < (port := int(match[3] or _PORTS[scheme])) < 2**16:
        raise InputError(f"The MQTT address has no valid host and port. {_FORM}")
    options = _options(query, scheme)
    username, password = _login(login, options)
    address = BrokerAddress(
        host=match[1] or match[2],
        port=port,
        topic=_topic(unquote(topic).rstrip("/")),
        username=username,
        password=password,
        tls=_tls(options) if scheme == "mqtts" else None,
    )
    if publishing and address.wildcard:
        raise InputError(f"Cannot publish to {address}: + and # are for subscribers. Name one topic.")
    return address


def _topic(topic: str) -> str:
    if not topic:
        raise InputError(f"The MQTT address has no topic. {_FORM}")
    if not topic.isprintable() or len(topic.encode()) > _MAX_TOPIC_BYTES:
        raise InputError(f"An MQTT topic is printable text of at most {_MAX_TOPIC_BYTES} bytes. {_FORM}")
    levels = topic.split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and re.search("[+#]", level) for level in levels):
        raise InputError("In an MQTT topic, + fills a whole level and # the last one, as in eeg/+ or eeg/#.")
    if levels[0] in ("$share", "$queue"):
        raise InputError(
            "A shared subscription would deal one stream's messages out to several readers. "
            "Give each monitor its own topics."
        )
    return topic


def _options(query: str, scheme: str) -> dict[str, str]:
    options = dict(parse_qsl(query.replace("+", "%2B"), keep_blank_values=True))
    if not options.keys() <= set(_OPTIONS):
        raise InputError(
            f"The MQTT address has an unknown option. Choose from: {', '.join(_OPTIONS)}. "
            "Give a password in STREAMREC_MQTT_PASSWORD."
        )
    if scheme == "mqtt" and options.keys() & set(_TLS_OPTIONS):
        raise InputError("The MQTT address names a certificate but asks for no TLS. Begin it with mqtts://.")
    return options


def _login(login: str, options: dict[str, str]) -> tuple[str | None, str | None]:
    user, _, written = map(unquote, login.partition(":"))
    username = user or secret("STREAMREC_MQTT_USERNAME")
    if written:
        log.warning(
            "Other users of this machine can read a password in an address. Use STREAMREC_MQTT_PASSWORD."
        )
        password: str | None = written
    elif "password_file" in options:
        password = secret_in_file(options["password_file"], "password_file")
    else:
        password = secret("STREAMREC_MQTT_PASSWORD") if username else None
    if password and not username:
        raise InputError("An MQTT password needs a user name: mqtt://USER@HOST or STREAMREC_MQTT_USERNAME.")
    if not f"{username}{password}".isprintable():
        raise InputError("The MQTT user name or password holds a character that is not text. Type it anew.")
    return username, password


class _ClosingSocket(ssl.SSLSocket):
    """Closes itself when its handshake fails. paho leaves it open, so each retry would leak one."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _tls(options: dict[str, str]) -> ssl.SSLContext:
    ca, certificate, key = (_file(name, options) for name in _TLS_OPTIONS)
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError:
        raise InputError(f"{ca} holds no certificate that can be read. Give the CA's PEM file.") from None
    context.sslsocket_class = _ClosingSocket
    if key and not certificate:
        raise InputError("A client key needs its certificate. Give cert_file as well.")
    if certificate:
        try:
            # Without a password, OpenSSL would ask for one on the terminal and wait.
            context.load_cert_chain(certificate, key, secret("STREAMREC_MQTT_KEY_PASSWORD") or "")
        except OSError:
            raise InputError(
                f"Cannot use the client certificate {certificate}. It must be PEM, with its key in the same "
                "file or in key_file, and the key's password, if any, in STREAMREC_MQTT_KEY_PASSWORD."
            ) from None
    return context


def _file(option: str, options: dict[str, str]) -> Path | None:
    variable = f"STREAMREC_MQTT_{option.upper()}"
    text = options.get(option) or os.environ.get(variable)
    if not text:
        return None
    path = user_path(text)
    if not os.path.isfile(path):  # noqa: PTH113 (unlike pathlib, it never raises)
        raise InputError(f"There is no file where {option if option in options else variable} points.")
    return path
