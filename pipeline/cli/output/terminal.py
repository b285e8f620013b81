"""Commands that the user is told to run."""

from __future__ import annotations

import shlex

from ....connectors.errors import printable


def command(*words: object) -> str:
    """One that can be pasted."""
    return printable(shlex.join(["wearline", *map(str, words)]))
