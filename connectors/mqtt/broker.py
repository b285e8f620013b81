"""Where a broker is, and how to speak to it."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    speaks_version_5: bool = True
    """False skips the attempt."""

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"
