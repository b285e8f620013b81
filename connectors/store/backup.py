"""Copies of the store."""

from __future__ import annotations

import secrets
import shutil
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

import duckdb

from ..errors import UserError
from ..safe_files import replacing
from .archive import Archived, folder_of, listed, literal, rows_of
from .damage import journal_of
from .database import STORAGE_VERSION, Store, StoreInUse
from .inbox import inbox_of

# The last two are there only after a crash during a checkpoint.
_JOURNALS = (".wal", ".wal.checkpoint", ".wal.recovery")


def back_up(store: Store, path: Path) -> None:
    """All tables as they stood at one moment, while others go on writing. The archived readings are among them."""
    with replacing(path) as draft, store.cursor() as cursor:
        own = cursor.execute("SELECT current_database()").fetchall()[0][0].replace('"', '""')
        copy = f"copy_{secrets.token_hex(8)}"
        try:
            cursor.execute(f"ATTACH {literal(draft)} AS {copy} (READ_WRITE, STORAGE_VERSION '{STORAGE_VERSION}')")
            try:
                cursor.execute(f'BEGIN; COPY FROM DATABASE "{own}" TO {copy}')
                _take_in(cursor, listed(cursor), f"{copy}.")
                cursor.execute(f"COMMIT; CHECKPOINT {copy}")
            finally:
                with suppress(duckdb.Error):
                    cursor.rollback()
                cursor.execute(f"DETACH {copy}")
        except duckdb.Error as error:
            raise OSError(0, str(error).splitlines()[0]) from None


def restore(backup: Path, path: Path) -> Path | None:
    """Returns where the old store now lies. Its archive, inbox and journal go with it: they fit no other store."""
    if not backup.is_file():
        raise UserError(f"There is no file {backup}.")
    if journal_of(backup).exists():
        raise UserError(f"{backup} was not closed, as {journal_of(backup).name} shows. `wearline backup` makes a copy.")
    path = path.resolve() if path.is_symlink() else path
    _check_unused(path)
    with replacing(path) as draft:
        shutil.copyfile(backup, draft)
        _check(draft, backup)
        places = (path.with_name(f"{path.name}.replaced-{k}") for k in count(1))
        aside = next(place for place in places if not any(map(Path.exists, _parts(place))))
        for old, new in zip(_parts(path), _parts(aside), strict=True):
            with suppress(FileNotFoundError):
                old.rename(new)
        # A store that was set aside after a kill still has messages waiting.
        if inbox_of(backup).is_dir():
            shutil.copytree(inbox_of(backup), inbox_of(path))
    return aside if aside.exists() else None


def _parts(store: Path) -> list[Path]:
    return [*(Path(f"{store}{ending}") for ending in _JOURNALS), store, folder_of(store), inbox_of(store)]


def _take_in(cursor: duckdb.DuckDBPyConnection, files: Sequence[Archived], database: str = "") -> None:
    """Make a copy of a store whole in itself."""
    for file in files:
        cursor.execute(f"INSERT INTO {database}readings FROM {rows_of([file])}")
    cursor.execute(f"DELETE FROM {database}archive; DELETE FROM {database}own_files")


def _check_unused(path: Path) -> None:
    try:
        if path.exists():
            Store(path, read_only=True).close()
    except StoreInUse:
        raise
    except (UserError, duckdb.Error):
        pass  # A store that is too damaged to open is just what a backup is for.


def _check(copy: Path, backup: Path) -> None:
    try:
        with duckdb.connect(str(copy), read_only=True, config={"autoinstall_known_extensions": False}) as connection:
            tables = [name for (name,) in connection.execute("SELECT table_name FROM duckdb_tables()").fetchall()]
            for table in tables:
                # Reading a block checks its sum.
                connection.table(table).aggregate("max(hash(COLUMNS(*)))").fetchall()
        if "meta" not in tables:
            raise UserError(f"{backup} is not a backup of wearline.")
        with Store(copy) as store, store.transaction() as cursor:
            # A store that was set aside, unlike a backup, has an archive beside it.
            _take_in(cursor, [file._replace(path=folder_of(backup) / file.path.name) for file in listed(cursor)])
        if journal_of(copy).exists():
            raise UserError("its copy could not be written out. Is the disk full?")
    except (duckdb.Error, UserError) as error:
        cause = str(error).splitlines()[0].replace(str(copy), str(backup))
        raise UserError(f"Cannot restore from {backup}, so nothing was changed: {cause}") from None
