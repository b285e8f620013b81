"""Other people's text on a terminal."""

from __future__ import annotations

import shlex


def plain(text: str) -> str:
    r"""On one line, and with nothing that a terminal would obey.

    >>> print(plain("größe\x1b[2J\n"))
    größe\x1b[2J\n
    """
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def command(*words: object) -> str:
    """One that can be pasted."""
    return plain(shlex.join(["wearline", *map(str, words)]))
