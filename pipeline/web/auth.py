"""Who may ask, and with how long a body. Every request passes here first."""

from __future__ import annotations

import hashlib
import hmac
import ipaddress
import socket
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request, cookie_parser
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..api.remote import LONGEST_COMMAND, PREFIX
from ..settings.http import Http

PAGES = ("/", "/asset", "/model", "/alerts", "/data", "/track")
SIGN_IN = "/sign-in"
# A page answers for itself, with the form to sign in.
_OPEN = (*PAGES, SIGN_IN, "/healthz", "/readyz")
_OPEN_BELOW = "/static/"
_COMMANDS = f"{PREFIX}/"
# An import goes straight to disk, and its route limits each file.
_IMPORT = f"{PREFIX}/add"
_LONGEST_BODY = 64 << 10
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"referrer-policy", b"same-origin"),
]


def same(given: str, expected: str) -> bool:
    """Compare two secrets in constant time, whatever the lengths."""
    return hmac.compare_digest(*(hashlib.sha256(text.encode(errors="replace")).digest() for text in (given, expected)))


@dataclass(frozen=True)
class Access:
    """Who may use the service, and under which host names."""

    http: Http
    port: int
    token: str | None = field(repr=False)

    @property
    def cookie_name(self) -> str:
        """A name with the port in it, since browsers share cookies between the ports of a host."""
        return f"wearline-{self.port}"

    @property
    def cookie(self) -> str:
        return hmac.new((self.token or "").encode(), b"wearline dashboard", "sha256").hexdigest()

    def bears_token(self, headers: Headers) -> bool:
        scheme, _, given = headers.get("authorization", "").partition(" ")
        return self.token is not None and scheme.lower() == "bearer" and same(given.strip(), self.token)

    def admits(self, headers: Headers) -> bool:
        cookie = cookie_parser(headers.get("cookie", "")).get(self.cookie_name, "")
        return self.token is None or self.bears_token(headers) or same(cookie, self.cookie)


class Guard:
    """Middleware that refuses a request which lacks access, or is too large."""

    def __init__(self, app: ASGIApp, access: Access, command_token: str) -> None:
        self._app, self._access, self._command_token = app, access, command_token
        site = urlsplit((access.http.url or "").lower())
        self._origin = f"{site.scheme}://{site.netloc.removesuffix(':443' if site.scheme == 'https' else ':80')}"
        self._names = {"localhost", *access.http.hosts, *filter(None, [site.hostname])}
        if access.token is not None:
            self._names.add(socket.gethostname().lower())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = [*message.get("headers", ()), *_HEADERS]
                if all(name != b"cache-control" for name, _ in headers):
                    headers.append((b"cache-control", b"no-store"))
                message["headers"] = headers
            await send(message)

        refusal = self._refusal(scope) if scope["type"] == "http" else None
        if refusal is None and scope["type"] == "http" and scope["path"] != _IMPORT:
            most = LONGEST_COMMAND if scope["path"].startswith(_COMMANDS) else _LONGEST_BODY
            try:
                body = await _body(Request(scope, receive), most)
            except ClientDisconnect:
                return
            if body is None:
                refusal = 413, f"A request's body may have at most {most:,} bytes."
            else:
                receive = _replaying(body, receive)
        if refusal is None:
            await self._app(scope, receive, send_with_headers)
        else:
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            await JSONResponse({"detail": refusal[1]}, refusal[0], challenge)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers, path = Headers(scope=scope), scope["path"]
        host = headers.get("host", "").lower()
        # Another site can point its own name at this machine. It cannot do that with a number, or know the token.
        if not (self._is_ours(host) or self._access.bears_token(headers)):
            return 403, "The service does not go by this host name. Add it to hosts under [http]."
        origin = headers.get("origin")
        foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}", self._origin)
        # A link in a notice is opened from another site, and may lead to a page.
        linked = scope["method"] == "GET" and headers.get("sec-fetch-dest") == "document"
        if foreign or (headers.get("sec-fetch-site") in ("cross-site", "same-site") and not linked):
            return 403, "Requests from other sites are refused. Behind a proxy, set url under [http]."
        if path.startswith(_COMMANDS):
            if same(headers.get("authorization", ""), f"Bearer {self._command_token}"):
                return None
            return 401, "These routes are for wearline's own commands."
        if not (path in _OPEN or path.startswith(_OPEN_BELOW) or self._access.admits(headers)):
            return 401, "Send the service's token, as in Authorization: Bearer TOKEN."
        # No page can send this type to another site without asking first.
        kind = headers.get("content-type", "application/json").partition(";")[0].strip().lower()
        if scope["method"] == "POST" and kind != "application/json":
            return 415, "Send JSON, with Content-Type: application/json."
        return None

    def _is_ours(self, host: str) -> bool:
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name in self._names
        return True


async def _body(request: Request, most: int) -> bytes | None:
    """Read a body, or return None as soon as it proves too long. A chunked one announces no length."""
    if int(request.headers.get("content-length", 0)) > most:
        return None
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > most:
            return None
    return bytes(body)


def _replaying(body: bytes, receive: Receive) -> Receive:
    waiting: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay
