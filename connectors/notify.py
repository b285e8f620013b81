"""Webhooks, mail and chat, through Apprise. An address holds secrets, so it appears in no message."""

from __future__ import annotations

import hashlib
import logging
import os
import re
from typing import Any

_PATIENCE_SECONDS = 60


class Receiver:
    """Raises ValueError. `${NAME}` in the address stands for an environment variable."""

    def __init__(self, address: str) -> None:
        import apprise

        # Apprise logs addresses when it cannot use them.
        logging.getLogger("apprise").propagate = False
        logging.getLogger("apprise").addHandler(logging.NullHandler())
        self.key = key(address)
        self._apprise: Any = apprise.Apprise()
        if not self._apprise.add(re.sub(r"\$\{(\w+)\}", _variable, address)) or len(self._apprise) != 1:
            raise ValueError('Apprise cannot use this address. Give one such as "json://HOST/PATH" or "mailto://…"')
        service = self._apprise[0]
        self.kind, self.room = str(service.service_name), int(service.body_maxlen)

    def send(self, title: str, body: str, level: str) -> None:
        """`level` is info, success, warning or failure. Raises OSError."""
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


def _variable(found: re.Match[str]) -> str:
    if not (value := os.environ.get(found[1])):
        raise ValueError(f"the environment variable {found[1]} is not set")
    return value
