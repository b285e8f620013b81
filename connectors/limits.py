"""How much input is taken. Each limit lies above what plants bring, and keeps one bad sender from filling the host."""

from __future__ import annotations

import msgspec

LONGEST_NAME = 256
DEEPEST_NESTING = 32


class Limits(msgspec.Struct, frozen=True):
    """The keys of `[limits]`."""

    message_bytes: int = 4 << 20
    file_bytes: int = 16 << 30
    """Once unpacked."""
    assets: int = 500_000
    signals: int = 50_000
    rejected_bytes: int = 256 << 20
