"""Copies of the store."""

from __future__ import annotations

import secrets
import shutil
from contextlib import suppress
from pathlib import Path

import duckdb

from ..errors import UserError
from ..safe_files import replacing
from .database import STORAGE_VERSION, Store, StoreInUse


def back_up(store: Store, path: Path) -> None:
    """All tables as they stood at one moment, while others go on writing."""
    with replacing(path) as draft, store.cursor() as cursor:
        own = cursor.execute("SELECT current_database()").fetchall()[0][0].replace('"', '""')
        copy, literal = f"copy_{secrets.token_hex(8)}", str(draft).replace("'", "''")
        try:
            cursor.execute(f"ATTACH '{literal}' AS {copy} (READ_WRITE, STORAGE_VERSION '{STORAGE_VERSION}')")
            try:
                cursor.execute(f'BEGIN; COPY FROM DATABASE "{own}" TO {copy}; COMMIT; CHECKPOINT {copy}')
            finally:
                with suppress(duckdb.Error):
                    cursor.rollback()
                cursor.execute(f"DETACH {copy}")
        except duckdb.Error as error:
            raise OSError(0, str(error).splitlines()[0]) from None
        finally:
            _journal(draft).unlink(missing_ok=True)


def restore(backup: Path, path: Path) -> Path | None:
    """Returns where the old store now lies. Its journal goes with it, or it would be replayed on the copy."""
    if not backup.is_file():
        raise UserError(f"There is no file {backup}.")
    if _journal(backup).exists():
        raise UserError(f"{backup} was not closed, as {_journal(backup).name} shows. `wearline backup` makes a copy.")
    _check_unused(path)
    with replacing(path) as draft:
        shutil.copyfile(backup, draft)
        _check(draft, backup)
        aside = next(p for k in range(1, 10**6) if not (p := path.with_name(f"{path.name}.replaced-{k}")).exists())
        for old, new in ((_journal(path), _journal(aside)), (path, aside)):
            with suppress(FileNotFoundError):
                old.rename(new)
    return aside if aside.exists() else None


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
        Store(copy).close()
    except (duckdb.Error, UserError) as error:
        cause = str(error).splitlines()[0].replace(str(copy), str(backup))
        raise UserError(f"Cannot restore from {backup}, so nothing was changed: {cause}") from None


def _journal(path: Path) -> Path:
    return path.with_name(path.name + ".wal")
