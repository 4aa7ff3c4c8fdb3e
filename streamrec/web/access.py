"""Who may see the dashboard: its address, the Host and Origin checks, and the token."""

import hmac
import os
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import parse_qsl, urlsplit

from aiohttp import web

from streamrec.errors import InputError
from streamrec.runtime.credentials import secret

DEFAULT_HOST = "127.0.0.1"
TOKEN_VARIABLE = "STREAMREC_WEB_TOKEN"
HOSTS_VARIABLE = "STREAMREC_WEB_HOSTS"
_SHORTEST_TOKEN = 16
_COOKIE_AGE_S = 90 * 86_400

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def parse_address(address: str) -> tuple[str, int]:
    """The host and the port in ``HOST:PORT`` or ``PORT``.

    >>> parse_address("8750"), parse_address("[::1]:80")
    (('127.0.0.1', 8750), ('::1', 80))
    """
    text = f":{address}" if address.isdecimal() else address.removeprefix("http://").removesuffix("/")
    with suppress(ValueError):
        parts = urlsplit(f"//{text}")
        if parts.port is not None and parts.netloc == text and "@" not in text:
            return parts.hostname or DEFAULT_HOST, parts.port
    raise InputError("The dashboard's address is HOST:PORT or PORT, such as 127.0.0.1:8750.")


class Access:
    """The checks that every request passes, for a server on ``host``."""

    def __init__(self, host: str) -> None:
        self._token = _read_token()
        self._exposed = not _is_loopback(host)
        listed = {name.strip().lower() for name in os.environ.get(HOSTS_VARIABLE, "").split(",")} - {""}
        if (self._exposed or listed) and not self._token:
            raise InputError(
                f"Other machines could reach the dashboard as {min(listed, default=host)}, so it needs a "
                f"token. Set {TOKEN_VARIABLE}, or {TOKEN_VARIABLE}_FILE to a file that holds one."
            )
        self._names = {host, *listed, *([socket.gethostname().lower()] if self._exposed else [])}
        self._session = hmac.new(self._token.encode(), b"streamrec session", "sha256").hexdigest()
        # Cookies do not tell ports apart, and one machine may run monitors with different tokens.
        self._cookie = "streamrec-" + hmac.new(self._token.encode(), b"cookie", "sha256").hexdigest()[:8]

    def install(self, app: web.Application) -> None:
        """Guard every route of ``app``, and add the one that takes the token from a browser."""
        app.middlewares.append(self._guard)
        app.on_response_prepare.append(_add_headers)
        app.router.add_post("/login", self._login)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "").lower()
        if not self._is_own_host(host):
            reason = f"This host name is not the dashboard's. Use its address, or add it to {HOSTS_VARIABLE}."
            raise web.HTTPForbidden(text=reason)
        origin = request.headers.get("Origin")
        foreign = origin is not None and origin.lower() not in {f"http://{host}", f"https://{host}"}
        # A browser sends no Origin for an image or a script. A link from elsewhere may open the page.
        embedded = request.headers.get("Sec-Fetch-Site") in {"cross-site", "same-site"}
        if foreign or (embedded and request.path not in {"/", "/static/login.html"}):
            raise web.HTTPForbidden(text="Pages of other sites cannot use the dashboard.")
        if self._is_authorised(request) or request.path == "/login" or request.path.startswith("/static/"):
            return await handler(request)
        if request.path == "/":
            raise web.HTTPSeeOther("/static/login.html")
        raise web.HTTPUnauthorized(
            text="Send the token in the header 'Authorization: Bearer TOKEN'.",
            headers={"WWW-Authenticate": "Bearer"},
        )

    def _is_own_host(self, host: str) -> bool:
        """Whether ``host`` is a name that nobody else can have pointed at this server."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or _is_loopback(name) or (self._exposed and bool(ip_address(name)))
        except ValueError:
            return False

    def _is_authorised(self, request: web.Request) -> bool:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        return (
            not self._token
            or (scheme.lower() == "bearer" and _same(given, self._token))
            or _same(request.cookies.get(self._cookie, ""), self._session)
        )

    async def _login(self, request: web.Request) -> web.Response:
        form = dict(parse_qsl((await request.read()).decode(errors="replace")))
        if not _same(form.get("token", ""), self._token):
            raise web.HTTPSeeOther("/static/login.html#refused")
        response = web.Response(status=303, headers={"Location": "/"})
        secure = request.headers.get("Origin", "").startswith("https:")
        response.set_cookie(
            self._cookie, self._session, httponly=True, samesite="Lax", secure=secure, max_age=_COOKIE_AGE_S
        )
        return response


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.strip().encode(errors="replace"), secret.encode())


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _read_token() -> str:
    token = secret(TOKEN_VARIABLE)
    if token is None:
        return ""
    token = token.strip()
    if len(token) < _SHORTEST_TOKEN or not (token.isascii() and token.isprintable()):
        raise InputError(
            f"The dashboard's token must be one line of at least {_SHORTEST_TOKEN} ASCII characters. "
            'Make one with: python -c "import secrets; print(secrets.token_urlsafe())"'
        )
    return token
