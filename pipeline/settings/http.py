"""The `[http]` table: where the service listens, and who may ask."""

from __future__ import annotations

import ipaddress
import os
import socket
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import msgspec

from .toml_files import convert, read_secret

_TOKEN_VARIABLE = "WEARLINE_TOKEN"
_SHORTEST_TOKEN = 8


class _Http(msgspec.Struct):
    listen: str | None = None
    url: str | None = None
    hosts: list[str] = []
    token: str | None = None
    token_file: str | None = None


@dataclass(frozen=True)
class Http:
    """The table `[http]`."""

    listen: tuple[str, int] | None
    url: str | None
    hosts: tuple[str, ...]
    token_file: Path | None
    written_token: str | None = field(repr=False)

    @property
    def address(self) -> tuple[str, int]:
        return self.listen or ("127.0.0.1", 8470)

    @property
    def local_host(self) -> str:
        """Where a program on this machine finds the service."""
        return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.address[0], self.address[0])

    def site(self, port: int) -> str:
        """Where people find it."""
        host = self.local_host if self.local_host == self.address[0] else socket.gethostname()
        return self.url or f"http://{f'[{host}]' if ':' in host else host}:{port}"

    def token(self) -> str | None:
        """Only the service reads it, so that commands need no access. Raises ValueError."""
        token = os.environ.get(_TOKEN_VARIABLE) or self.written_token
        if token is None and self.token_file is not None:
            token = read_secret(self.token_file, "token_file")
        if token is not None:
            token = token.strip()
            if len(token) < _SHORTEST_TOKEN or not (token.isascii() and token.isprintable()):
                raise ValueError(f"the token must be one line of at least {_SHORTEST_TOKEN} plain ASCII characters")
        elif self.listen and not ipaddress.ip_address(self.listen[0]).is_loopback:
            raise ValueError(
                f"other machines can reach {self.listen[0]}, so a token is needed. "
                f"Set {_TOKEN_VARIABLE} or token_file, or listen on 127.0.0.1."
            )
        return token


def read_http(table: object, folder: Path) -> Http:
    given = convert(table, _Http)
    if given.token is not None and given.token_file is not None:
        raise ValueError("give either token or token_file")
    return Http(
        listen=None if given.listen is None else _address(given.listen),
        url=None if given.url is None else _site(given.url),
        hosts=tuple(host.lower().partition(":")[0] for host in given.hosts),
        token_file=None if given.token_file is None else folder / Path(given.token_file).expanduser(),
        written_token=given.token,
    )


def _address(listen: str) -> tuple[str, int]:
    host, _, port = listen.rpartition(":")
    try:
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host.strip("[]"))
    except ValueError:
        address = None
    if address is None or not (port.isdecimal() and int(port) < 1 << 16):
        raise ValueError(f'listen must look like "127.0.0.1:8470", not {listen!r}')
    return str(address), int(port)


def _site(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or "@" in parts.netloc or parts.query:
        raise ValueError('url must look like "https://wearline.example.com"')
    return url.rstrip("/")
