"""A folder, here or wherever fsspec reaches. Its URL may hold credentials, so only `str` of it is ever shown."""

from __future__ import annotations

import os
import posixpath
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ..errors import UserError, printable
from ..safe_files import replacing


@dataclass(frozen=True, repr=False)
class Location:
    """The folder of an export, on a disk or at a URL."""

    url: str
    within: str = ""
    """A folder below that. It is kept apart, since a URL may end in a query."""

    @classmethod
    def of(cls, text: str, folder: Path) -> Location:
        """A plain path counts from `folder`."""
        if not text.strip() or "\0" in text:
            raise ValueError('give a folder, or a URL such as "s3://bucket/north"')
        return cls(text if "://" in text else str((folder / Path(text).expanduser()).absolute()))

    def __repr__(self) -> str:
        """
        >>> Location("sftp://ann:p@ss/?word@host/logs", "north"), Location("az://box/logs?sig=secret")
        (sftp://…/north, az://box/logs)
        >>> Location("sftp://ann:secret@host/logs")
        sftp://host/logs
        """
        scheme, is_url, rest = self.url.partition("://")
        if is_url:
            before, at, after = rest.rpartition("@")
            # With a ? before an @, there is no telling where the secret ends.
            rest = "…" if at and "?" in before else re.split(r"[?#]", after)[0]
        return printable("/".join(filter(None, [scheme + is_url + rest.rstrip("/"), self.within])))

    def __truediv__(self, name: str) -> Location:
        return Location(self.url, posixpath.join(self.within, name))

    def listing(self) -> dict[str, bool]:
        """The names in it, and which are folders. There are none if it does not exist."""
        with self.guarded("read"):
            system, folder = self._resolved()
            system.invalidate_cache()
            try:
                found = system.ls(folder, detail=True)
            except FileNotFoundError:
                return {}
            names = {entry["name"].rstrip("/"): entry["type"] != "file" for entry in found}
            return {posixpath.basename(name): is_folder for name, is_folder in names.items() if name != folder}

    def open(self, name: str) -> IO[bytes]:
        """Use it within `guarded`."""
        system, folder = self._resolved()
        return system.open(posixpath.join(folder, name), "rb")

    def read(self, name: str) -> bytes | None:
        with self.guarded("read"):
            try:
                with self.open(name) as file:
                    return file.read()
            except FileNotFoundError:
                return None

    def put(self, name: str, source: Path) -> None:
        """A reader finds the old file or the new one, never a part."""
        from fsspec import AbstractFileSystem
        from fsspec.implementations.local import LocalFileSystem

        with self.guarded("write"):
            system, folder = self._resolved()
            if isinstance(system, LocalFileSystem):
                Path(folder).mkdir(parents=True, exist_ok=True)
                with replacing(Path(folder, name)) as draft:
                    shutil.copyfile(source, draft)
                return
            system.makedirs(folder, exist_ok=True)
            if type(system).mv is AbstractFileSystem.mv:
                # An object store shows a file only when it is whole. Its `mv` would copy, and read a name as a pattern.
                system.put_file(str(source), posixpath.join(folder, name))
                return
            system.put_file(str(source), upload := posixpath.join(folder, f".{name}.{secrets.token_hex(4)}.part"))
            system.mv(upload, posixpath.join(folder, name))

    def remove(self, name: str) -> None:
        with self.guarded("write"):
            system, folder = self._resolved()
            with suppress(FileNotFoundError):
                system.rm_file(posixpath.join(folder, name))

    @contextmanager
    def guarded(self, verb: str) -> Iterator[None]:
        """Another library's message may repeat the URL in any spelling, so only the kind of error is passed on."""
        try:
            yield
        except Exception as error:
            cause = error.__context__ if isinstance(error, UserError) else error
            if isinstance(error, UserError) and not isinstance(cause, OSError):
                raise
            number = cause.errno if isinstance(cause, OSError) else None
            why = os.strerror(number) if isinstance(number, int) and number > 0 else type(cause).__name__
            raise UserError(f"Cannot {verb} {self}: {why}. Check the address, the rights and the free space.") from None

    def _resolved(self) -> tuple[Any, str]:
        import fsspec

        if "://" not in self.url:
            system, folder = fsspec.filesystem("file"), Path(self.url).as_posix()
        else:
            for scheme in re.findall(r"(?:^|::)([^:/@]*)://", self.url):
                try:
                    fsspec.get_filesystem_class(scheme)
                except (ImportError, ValueError):
                    raise UserError(
                        f"Cannot reach {self}: fsspec has no file system of that kind here. "
                        "Check the spelling, or install its package, such as s3fs for s3://."
                    ) from None
            system, folder = fsspec.url_to_fs(self.url)
        return system, posixpath.join(folder, self.within).rstrip("/") or folder
