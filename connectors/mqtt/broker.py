"""Where a broker is, and how to speak to it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ssl import SSLContext


@dataclass(frozen=True)
class Broker:
    """Where a broker is, and how to connect to it."""

    host: str
    port: int
    speaks_version_5: bool = True
    """False skips the attempt."""
    tls: SSLContext | None = None
    websocket_path: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    session_seconds: int = 30 * 86_400
    """How long it is asked to keep a session."""
    queue_limit: int = 1000
    """How many messages it is thought to queue for a client, or 0 for no limit."""
    publish_rate: float | None = None
    """The most publications a second on one connection."""

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"
