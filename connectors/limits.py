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

    def most(self, column: str) -> int:
        """How many names the column `asset` or `indicator` may have."""
        return self.assets if column == "asset" else self.signals

    def refusal(self, column: str) -> str:
        key = "assets" if column == "asset" else "signals"
        return f"there would be more than {self.most(column):,} {key}: check their names, or raise {key} under [limits]"
