"""The part of a plant's assets that one of several services takes."""

from __future__ import annotations

from functools import lru_cache
from hashlib import sha256
from typing import NamedTuple

from .topics import Pattern


class Share(NamedTuple):
    """The part of a plant that one of several services takes."""

    number: int = 1
    of: int = 1
    topics: tuple[str, ...] | None = None
    """The filters for wearline's own messages, if not all of them are wanted."""
    has_sources: bool = False
    """Then an asset may be heard on other topics too, and its name does not tell."""

    def owns(self, asset: str) -> bool:
        heard = self.topics is None or self.has_sources or _is_under(asset, self.topics)
        return heard and (self.of == 1 or share_of(asset, self.of) == self.number)


@lru_cache(1 << 18)
def _is_under(asset: str, topics: tuple[str, ...]) -> bool:
    from .message import TOPIC_PREFIX

    return any(Pattern(topic).match(TOPIC_PREFIX + asset) is not None for topic in topics)


@lru_cache(1 << 18)
def share_of(asset: str, shares: int) -> int:
    """From 1 to `shares`. Services of different versions must agree, so this never changes.

    It is Lamping and Veach's jump hash: a further share takes assets from the others, and no more of them move.

    >>> [share_of("pump-7", shares) for shares in (1, 2, 3, 10, 100)]
    [1, 2, 3, 5, 68]
    """
    digest, share, leap = sha256(asset.encode()).digest(), 0, 0
    while leap < shares:
        share, digest = leap, sha256(digest).digest()
        leap = ((share + 1) << 64) // (int.from_bytes(digest[:8]) + 1)
    return share + 1
