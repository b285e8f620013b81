"""The inbox: messages that are acknowledged, and not yet in the store. A sync of it costs a fraction of a commit.

It is a folder beside the store, with a file for each batch. A file's name holds the id of the batch before it and its
own, and the store notes each batch's id as it commits it. So a batch is stored once, and only where it belongs.
"""

from __future__ import annotations

import os
import re
import secrets
import struct
import threading
import zlib
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from io import FileIO
from pathlib import Path

import msgspec

from ..losses import Cause, Loss
from ..payloads.message import Message

MEMO = "inbox"
"""The key under which the store notes the id of the last batch."""
_FIRST = "0" * 32
_NAME = re.compile("([0-9a-f]{32})-([0-9a-f]{32})")
# A record is its batch's id, this header and the messages. No sender knows the id, so it marks where records begin.
_HEADER = struct.Struct("<II")
_MOST_MESSAGES, _MOST_BYTES = 50_000, 16 << 20
_PATIENCE_SECONDS = 2.0
# Where there is this flag, a write returns only when it is on the disk. That saves a system call.
_SYNCED = getattr(os, "O_DSYNC", 0)


def inbox_of(store: Path) -> Path:
    store = store.resolve()
    return store.with_name(store.name + ".inbox")


@dataclass
class Bundle:
    """The messages of one file, which are committed together."""

    id: str
    path: Path
    messages: list[Message] = field(default_factory=list)
    size: int = 0


class Inbox:
    """One thread may put messages in while another takes them out. Only the store's writer may open it."""

    def __init__(self, store: Path, last_stored: str | None) -> None:
        self._folder, self._last = inbox_of(store), last_stored or _FIRST
        self._closed: deque[Bundle] = deque()
        self._open: tuple[Bundle, FileIO] | None = None
        self._changed = threading.Condition()
        self.losses: list[Loss] = []
        """What was wrong with the files that it found."""
        self._recover()
        self.waiting = sum(len(bundle.messages) for bundle in self._closed)
        """How many messages it holds."""

    def put(self, messages: Sequence[Message]) -> None:
        """Returns when they are on the disk. Raises OSError, and they may then be given again."""
        body = msgspec.msgpack.encode(messages)
        with self._changed:
            if not self._changed.wait_for(lambda: not self.is_full, _PATIENCE_SECONDS):
                raise OSError("the inbox is full, since the store is busy or cannot be written")
            bundle, file = self._open = self._open or self._begin()
            record = bytes.fromhex(bundle.id) + _HEADER.pack(len(body), zlib.crc32(body)) + body
            try:
                rest = memoryview(record)
                while rest:
                    rest = rest[file.write(rest) :]
                if not _SYNCED:
                    os.fsync(file.fileno())
            except OSError:
                file.seek(bundle.size)
                with suppress(OSError):
                    file.truncate()
                raise
            was_empty = not bundle.messages
            bundle.messages += messages
            bundle.size += len(record)
            self.waiting += len(messages)
            if was_empty or self.is_full:
                self._changed.notify_all()

    @property
    def is_full(self) -> bool:
        current = self._open
        return current is not None and (len(current[0].messages) >= _MOST_MESSAGES or current[0].size >= _MOST_BYTES)

    def oldest(self, seconds: float = 0.0) -> Bundle | None:
        """Nothing is added to it any more. It stays the oldest until it is removed."""
        with self._changed:
            if not self._closed and self._changed.wait_for(lambda: self._open and self._open[0].messages, seconds):
                assert self._open
                (bundle, file), self._open = self._open, None
                self._closed.append(bundle)
                self._changed.notify_all()
                with suppress(OSError):
                    file.close()
            return self._closed[0] if self._closed else None

    def remove(self, bundle: Bundle) -> None:
        """Once the store has it, and before the next is stored. Raises OSError."""
        bundle.path.unlink(missing_ok=True)
        _sync_folder(self._folder)
        with self._changed:
            self.waiting -= len(self._closed.popleft().messages)

    def close(self) -> None:
        """An empty inbox leaves no trace."""
        with suppress(OSError):
            if self._open:
                self._open[1].close()
                if not self._open[0].messages:
                    self._open[0].path.unlink()
            self._folder.rmdir()

    def _begin(self) -> tuple[Bundle, FileIO]:
        if not self._folder.is_dir():
            self._folder.mkdir()
            _sync_folder(self._folder.parent)
        own = secrets.token_hex(16)
        path = self._folder / f"{self._last}-{own}"
        file = FileIO(path, "x", opener=lambda name, flags: os.open(name, flags | _SYNCED, 0o666))
        try:
            _sync_folder(self._folder)
        except OSError:
            file.close()
            path.unlink()
            raise
        self._last = own
        return Bundle(own, path), file

    def _recover(self) -> None:
        names = sorted(path.name for path in self._folder.iterdir()) if self._folder.is_dir() else []
        files = [found for name in names if (found := _NAME.fullmatch(name))]
        for stored in [found for found in files if found[2] == self._last]:
            (self._folder / stored[0]).unlink()
            files.remove(stored)
        while following := next((found for found in files if found[1] == self._last), None):
            files.remove(following)
            self._last = following[2]
            self._closed.append(self._read(Bundle(self._last, self._folder / following[0])))
        for stray in files:
            path = (self._folder / stray[0]).rename(self._folder / f"{stray[0]}.stray")
            text = (
                f"The messages in {path} do not follow on what this store holds, and were left out. "
                "The store was replaced, or copied while the service ran."
            )
            self.losses.append(Loss(Cause.INBOX, text))

    def _read(self, bundle: Bundle) -> Bundle:
        """A torn last record was never acknowledged, so the broker sends it again. Any other bad one is a loss."""
        before, *records = bundle.path.read_bytes().split(bytes.fromhex(bundle.id))
        is_damaged = bool(before and records)
        for number, record in enumerate(records, 1):
            body = record[_HEADER.size :]
            length, checksum = _HEADER.unpack_from(record) if body else (0, 0)
            is_whole = 0 < length <= len(body) and zlib.crc32(body[:length]) == checksum
            if is_whole:
                bundle.messages += msgspec.msgpack.decode(body[:length], type=list[Message])
            is_damaged |= number < len(records) and not (is_whole and length == len(body))
        if is_damaged:
            text = f"A file in {self._folder} was damaged, and some of its messages are lost. Check the disk."
            self.losses.append(Loss(Cause.INBOX, text))
        return bundle


def _sync_folder(folder: Path) -> None:
    """Windows cannot open a folder, and its file system keeps names in order by itself."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
