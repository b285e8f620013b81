"""The list of an export's files. It is replaced last, so that a reader finds one whole export or the next."""

from __future__ import annotations

import zlib
from typing import IO, Annotated, Any

import msgspec

from ..errors import UserError
from ..payloads.share import Share
from .location import Location

NAME, FORMAT = "manifest.json", 1
FILE_NAME = r"^(log|barred)-[-0-9a-f]+\.parquet$"
STATE_FIELDS, READING_FIELDS = "time, asset, state, kind, installed, seq", "time, asset, indicator, value, seq"


class File(msgspec.Struct, frozen=True):
    """One file of an export, with what is needed to check that it is whole."""

    name: Annotated[str, msgspec.Meta(pattern=FILE_NAME)]
    size: int
    checksum: int
    rows: int
    digest: str
    """Of its rows, to compare with the store's."""


class Segment(msgspec.Struct, frozen=True):
    """The log's rows with arrival numbers above `after`, up to `until`."""

    file: File
    after: int
    until: int
    gaps: str
    """A digest of the numbers in that span which are retracted."""
    merges: int = 0


class Origin(msgspec.Struct, frozen=True):
    """What a reader must know of the service to understand its log."""

    plant: str
    share: Share
    known_until: int | None
    """Up to this time, silence means that nothing was reported. None for a history, which ends with its events."""
    patterns: dict[str, tuple[str, ...]]
    """Of each class, in their order."""
    meanings: dict[str, dict[str, Any]]
    """Of each class, the settings that say what its events mean."""


class Manifest(msgspec.Struct, frozen=True):
    """The list of what an export holds."""

    format: int
    export: str
    """A copy of the export has the same."""
    store: str
    mark: str
    """The store notes it too. One that has another was restored, or failed while it exported."""
    origin: Origin
    written: int
    segments: list[Segment]
    barred: File | None = None
    """The retracted events, which must not count even if another share of the plant has them."""
    statistics: int | None = None
    unused: dict[str, int] = {}
    """Files that a slow reader may still need, and since when."""

    @property
    def files(self) -> list[File]:
        return [segment.file for segment in self.segments] + ([self.barred] if self.barred else [])


class _Format(msgspec.Struct):
    """The one field that a manifest of any format has."""

    format: int


def read_manifest(location: Location) -> Manifest | None:
    if (text := location.read(NAME)) is None:
        return None
    try:
        if msgspec.json.decode(text, type=_Format).format > FORMAT:
            raise UserError(f"The export in {location} is of a newer wearline. Upgrade this one.")
        return msgspec.json.decode(text, type=Manifest)
    except msgspec.DecodeError:
        raise UserError(
            f"{location / NAME} is damaged, or is not wearline's. Export the log to an empty folder."
        ) from None


def checksum(file: IO[bytes]) -> int:
    total = 0
    while block := file.read(1 << 22):
        total = zlib.crc32(block, total)
    return total
