"""The one error that is shown to the user without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class UserError(Exception):
    """A mistake that the user can mend. The message names the place and the remedy."""


@contextmanager
def mistake_in(place: object) -> Iterator[None]:
    """Turn any ValueError from within into a UserError that names `place`."""
    try:
        yield
    except ValueError as error:
        raise UserError(f"{place}: {error}") from None


def printable(text: str) -> str:
    r"""Other people's text on one line, with nothing that a terminal would obey.

    >>> print(printable("größe\x1b[2J\n"))
    größe\x1b[2J\n
    """
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
