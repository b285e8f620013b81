"""Webhooks, mail and chat, through Apprise. An address holds secrets, so it appears in no message."""

from __future__ import annotations

import hashlib
import logging
import os
import re
from contextlib import suppress
from typing import Any
from urllib.parse import quote, unquote

_PATIENCE_SECONDS = 60
_VARIABLE = re.compile(r"\$\{(\w+)\}")
# These end no part of an address, and some services take a token as it stands.
_HARMLESS = "!$'()*+="


class Receiver:
    """Raises ValueError. `${NAME}` in the address stands for an environment variable."""

    def __init__(self, address: str) -> None:
        import apprise

        # Apprise logs addresses when it cannot use them.
        logging.getLogger("apprise").propagate = False
        logging.getLogger("apprise").addHandler(logging.NullHandler())
        self.key = key(address)
        self._apprise: Any = apprise.Apprise()
        if not self._apprise.add(_expanded(address)) or len(self._apprise) != 1:
            raise ValueError('Apprise cannot use this address. Give one such as "json://HOST/PATH" or "mailtos://…"')
        service = self._apprise[0]
        self.kind, self.room = str(service.service_name), int(service.body_maxlen)

    def send(self, title: str, body: str, level: str) -> None:
        """Send a notice, or raise OSError. `level` is info, success, warning or failure."""
        # Chat services would call everyone in the channel for such a name.
        title, body = (
            re.sub(r"(?i)@(?=everyone|here|channel|all\b|room)|<(?=[@!#])", "\\g<0>\u200b", t) for t in (title, body)
        )
        result = self._apprise.notify(body, title, level, body_format="text", timeout=_PATIENCE_SECONDS)
        if not result:
            causes = [entry.message for entry in result.logs()]
            raise ConnectionError(causes[-1].rstrip(".") if causes else "it did not accept the notice")


def key(address: str) -> str:
    """Names a receiver in the store."""
    return hashlib.sha256(address.encode()).hexdigest()[:16]


def _expanded(address: str) -> str:
    done = ""
    while found := _VARIABLE.search(address):
        if not (value := os.environ.get(found[1])):
            raise ValueError(f"the environment variable {found[1]} is not set")
        done, address = done + address[: found.start()], address[found.end() :]
        done += _fitted(value, done, address)
    return done + address


def _fitted(value: str, before: str, after: str) -> str:
    """A value, escaped as its place in the address needs. One that stands for a host, a path or more keeps its form."""
    _, has_scheme, before = before.partition("://")
    if not has_scheme:
        return value
    if "?" in before:
        is_an_option_value = "=" in re.split("[?&;]", before)[-1]
        return _escaped(value) if is_an_option_value else value
    if "/" in before:
        return value.replace("#", "%23")
    if not (rest_of_login := re.match("[^/?]*@", after)):
        return value
    # A variable that is the whole login holds USER:PASSWORD.
    parts = [value] if ":" in before + rest_of_login[0] else value.split(":", 1)
    return ":".join(_escaped(part, also_safe="&;") for part in parts)


def _escaped(value: str, also_safe: str = "") -> str:
    """What is escaped already, such as %40, stays so."""
    with suppress(UnicodeDecodeError):
        value = unquote(value, errors="strict")
    return quote(value, _HARMLESS + also_safe, errors="surrogateescape")
