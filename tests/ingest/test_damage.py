"""A damaged store is named and can be replaced, and a killed backup leaves nothing for good."""

import os
import subprocess
import sys
from types import SimpleNamespace

import duckdb
import pytest

from support.plant import machine, move
from wearline.connectors.errors import UserError
from wearline.connectors.safe_files import replacing
from wearline.connectors.store import backup, locks
from wearline.connectors.store.damage import StoreDamaged, journal_of
from wearline.connectors.store.database import Store, StoreInUse
from wearline.connectors.store.export import export_tables

NAMED = "is damaged: .*`wearline restore`"
# DuckDB's file has three headers of 4 KiB, and then blocks of 256 KiB.
HEADERS, BLOCK = 3 << 12, 1 << 18


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A store as a kill leaves it, with readings in the file and three commits in the journal, and its backup."""
    folder, ends = tmp_path_factory.mktemp("sound"), []
    with Store(path := folder / "plant.duckdb") as store, store.cursor() as cursor:
        rows = "SELECT to_timestamp(1e9 + k), 'a', 'x', sin(k), NULL, k, 'test' FROM range(1, 130000) t(k)"
        cursor.execute(f"INSERT INTO readings {rows}; CHECKPOINT")
        for k in range(3):
            cursor.execute(f"INSERT INTO states VALUES ('2001-09-0{k + 1}', 'a', 'up', 'new', NULL, NULL, 0, 'test')")
            ends.append(journal_of(path).stat().st_size)
        block = (
            "SELECT min(block_id) FROM pragma_storage_info('readings') WHERE column_name = 'value' AND block_id >= 0"
        )
        values = HEADERS + BLOCK * cursor.execute(block).fetchall()[0][0]
        file, journal = path.read_bytes(), journal_of(path).read_bytes()
        backup.back_up(store, folder / "backup")
    return SimpleNamespace(file=file, journal=journal, ends=ends, values=values, backup=folder / "backup")


def flipped(content, place):
    return content[:place] + bytes([content[place] ^ 255]) + content[place + 1 :]


def counts(path):
    with Store(path) as store, store.cursor() as cursor:
        return cursor.execute("SELECT (SELECT count(*) FROM states), count(DISTINCT value) FROM readings").fetchall()[0]


DAMAGE = {
    "empty": lambda s: (b"", b""),
    "no DuckDB file": lambda s: (b"text " * 9000, b""),
    "cut short": lambda s: (s.file[:5000], b""),
    "file is cut short": lambda s: (s.file[: s.values + 100], b""),
    "file is corrupt": lambda s: (flipped(s.file, 4200), b""),
    "part of the file is corrupt": lambda s: (flipped(s.file, s.values + 100), b""),
    "journal": lambda s: (s.file, flipped(s.journal, s.ends[0] + 20)),
    "plant.duckdb.wal is corrupt": lambda s: (s.file, b"text " * 900),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_damage_is_named_and_a_restore_mends_it(sound, tmp_path, cause):
    file, journal = DAMAGE[cause](sound)
    (path := tmp_path / "plant.duckdb").write_bytes(file)
    if journal:
        journal_of(path).write_bytes(journal)
    with pytest.raises(StoreDamaged, match=NAMED) as raised:
        counts(path)
    assert cause in str(raised.value) and str(path) in str(raised.value)
    aside = backup.restore(sound.backup, path)
    assert aside.read_bytes() == file and (not journal or journal_of(aside).read_bytes() == journal)
    assert counts(path) == (3, 129_999)


def test_a_journal_that_duckdb_would_drop_in_silence_is_refused_and_kept(sound, tmp_path):
    (path := tmp_path / "plant.duckdb").write_bytes(sound.file)
    # In its header, and in the length of an entry.
    for place in (0, 3, 6, sound.ends[0] + 1, sound.ends[1] + 6):
        journal_of(path).write_bytes(damaged := flipped(sound.journal, place))
        with pytest.raises(StoreDamaged, match="journal"):
            Store(path)
        assert journal_of(path).read_bytes() == damaged


def test_a_journal_that_a_crash_cut_off_is_no_damage(sound, tmp_path):
    first, second, third = sound.ends
    for length, zeros, commits in ((3, 0, 0), (20, 0, 0), (0, 512, 0), (first + 9, 0, 1), (third - 1, 0, 2)):
        (path := tmp_path / f"{length}.duckdb").write_bytes(sound.file)
        journal_of(path).write_bytes(sound.journal[:length] + bytes(zeros))
        assert counts(path)[0] == commits
    journal_of(path).write_bytes(sound.journal[:second] + bytes(512))
    path.write_bytes(sound.file)
    assert counts(path)[0] == 2


@pytest.mark.parametrize("cut", [False, True])
def test_damage_that_a_copy_finds_is_not_blamed_on_the_target(sound, tmp_path, cut):
    (path := tmp_path / "plant.duckdb").write_bytes(sound.file if cut else flipped(sound.file, sound.values + 100))
    for copy in (backup.back_up, lambda store, target: export_tables(store, target, as_csv=False)):
        with Store(path) as store:
            if cut:
                os.truncate(path, sound.values + 100)
            with pytest.raises(StoreDamaged, match=NAMED):
                copy(store, tmp_path / "out")
        if cut:
            path.write_bytes(sound.file)


def test_commands_name_the_damage_without_a_traceback(sound, plant):
    site = plant(m=machine(move("up", "down"), indicators={"x": {}}, step=1))
    site.settings.store.write_bytes(sound.file[:5000])
    assert "`wearline restore`" in site.run("run", status=2).stderr
    site.settings.store.write_bytes(flipped(sound.file, sound.values + 100))
    journal_of(site.settings.store).write_bytes(sound.journal)
    assert "`wearline restore`" in site.run("status", status=1).stderr
    site.run("restore", sound.backup)
    assert counts(site.settings.store) == (3, 129_999)


def test_a_killed_writers_draft_is_cleared_later_and_a_living_ones_is_not(sound, tmp_path):
    code = (
        "import pathlib, sys; from wearline.connectors.safe_files import replacing\n"
        "with replacing(pathlib.Path(sys.argv[1])) as draft:\n"
        "    draft.touch(); pathlib.Path(f'{draft}.wal').touch(); print(flush=True); input()"
    )
    (foreign := tmp_path / ".download.12.part").touch()
    command = [sys.executable, "-c", code, tmp_path / "monday.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with replacing(tmp_path / "tuesday.duckdb") as draft:
            draft.touch()
        assert len(list(tmp_path.glob(".monday*"))) == 3
        writer.kill()
    with Store(sound.backup, read_only=True) as store:
        backup.back_up(store, tmp_path / "wednesday.duckdb")
    assert list(tmp_path.glob(".*")) == [foreign]


@pytest.mark.parametrize(("number", "expected"), [(32, StoreInUse), (5, UserError)])
def test_a_store_in_use_is_known_on_a_windows_in_another_language(tmp_path, monkeypatch, number, expected):
    def connect(*_, **__):
        raise duckdb.IOException('IO Error: Cannot open file "plant.duckdb": Der Prozess kann nicht zugreifen.')

    def create_file(*_):
        error = PermissionError()
        error.winerror = number
        raise error

    windows = SimpleNamespace(CreateFile=create_file, CloseHandle=None, GENERIC_READ=1 << 31, OPEN_EXISTING=3)
    monkeypatch.setitem(sys.modules, "_winapi", windows)
    monkeypatch.setattr(locks, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(duckdb, "connect", connect)
    with pytest.raises(UserError) as raised:
        Store(tmp_path / "plant.duckdb")
    assert raised.type is expected
