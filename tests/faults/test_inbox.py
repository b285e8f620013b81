"""What was acknowledged from the inbox reaches the store once, and only the store that it belongs to."""

import json
import os
import shutil
from types import SimpleNamespace

import pytest

from support.faults import LIFE, files_at_most, settings
from support.plant import microseconds
from wearline.connectors.payloads.message import Message
from wearline.connectors.store import inbox as inbox_module
from wearline.connectors.store.backup import back_up, restore
from wearline.connectors.store.database import Store
from wearline.connectors.store.inbox import inbox_of
from wearline.pipeline.cli.commands.status import open_backend
from wearline.pipeline.ingest.inbox import Drain, store_leftovers
from wearline.pipeline.ingest.losses import Losses


@pytest.fixture
def site(plant):
    return plant(m=LIFE, top=settings(1883))


def reading(k):
    """It has no time of its own, so only its stamp tells it from a repeat."""
    return Message("wearline/in/m", json.dumps({"values": {"x": k}}).encode(), False, microseconds(k))


def status(day, code):
    return Message("plc/m", json.dumps({"s": code}).encode(), False, microseconds(day))


def drain_of(site):
    return Drain(site.store, site.backend.intake, Losses(site.store))


def killed_with(site, *batches):
    """Each batch is a list of records. Returns the newest file."""
    inbox = drain_of(site).inbox
    for batch in batches:
        for record in batch:
            inbox.put(record)
        newest = inbox._open[0].path
        inbox._open[1].close()
        inbox._open = None
    site.restart()
    return newest


def replayed(site):
    store_leftovers(site.settings, site.store)
    rows = site.sql("SELECT epoch_us(time), value::INT FROM readings ORDER BY arrival")
    assert all(time == microseconds(k) for time, k in rows)
    return [k for _, k in rows]


def losses(site):
    return [entry.text for entry in Losses(site.store).entries]


def test_a_kill_loses_nothing_and_decoders_go_on_where_the_store_is(site):
    drain = drain_of(site)
    drain.inbox.put([status(1, 0), reading(1)])
    drain.empty()
    killed_with(site, [[status(2, 0), reading(2)], [status(3, 1)]], [[status(4, 1), reading(3), status(5, 0)]])
    assert replayed(site) == [1, 2, 3] and losses(site) == []
    states = site.sql("SELECT epoch_us(time), state FROM states ORDER BY arrival")
    assert states == [(microseconds(1), "up"), (microseconds(3), "down"), (microseconds(5), "up")]
    assert not inbox_of(site.settings.store).exists()


def test_a_batch_that_was_committed_but_not_removed_is_not_decoded_again(site, tmp_path):
    killed_with(site, [[reading(1), Message("wearline/in/m", b"bad", False, 1)]])
    shutil.copytree(inbox_of(site.settings.store), tmp_path / "kept")
    assert replayed(site) == [1]
    shutil.copytree(tmp_path / "kept", inbox_of(site.settings.store))
    drain = drain_of(site)
    assert drain.inbox.waiting == 0 and losses(site) == []
    assert list(inbox_of(site.settings.store).iterdir()) == []


def test_a_file_may_be_torn_at_any_byte(site):
    path = killed_with(site, [[reading(1)], [reading(2)]])
    whole = path.read_bytes()
    for size in range(len(whole)):
        for tail in (b"", bytes(50)):
            path.write_bytes(whole[:size] + tail)
            inbox = inbox_module.Inbox(site.settings.store, None)
            count = sum(path.read_bytes().startswith(whole[:end]) for end in (len(whole) // 2, len(whole)))
            assert inbox.oldest().messages == [reading(1), reading(2)][:count] and inbox.losses == []
    path.write_bytes(whole[:5])
    assert replayed(site) == []
    killed_with(site, [[reading(3)]])
    assert replayed(site) == [3] and losses(site) == []


def test_damage_before_the_end_costs_one_record_and_is_reported(site):
    path = killed_with(site, [[reading(1)], [reading(2)], [reading(3)]])
    whole = path.read_bytes()
    for place in range(2 * len(whole) // 3):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        inbox = inbox_module.Inbox(site.settings.store, None)
        assert inbox.waiting == 2 and len(inbox.losses) == 1
    assert replayed(site) == [1, 3] and "was damaged" in losses(site)[0]


def test_a_write_that_failed_halfway_is_given_again_and_counts_once(site):
    inbox, myself = drain_of(site).inbox, SimpleNamespace(pid=os.getpid(), poll=lambda: None)
    inbox.put([reading(1)])
    (path,) = inbox_of(site.settings.store).iterdir()
    with pytest.raises(OSError, match="too large"), files_at_most(myself, path.stat().st_size + 30):
        inbox.put([reading(2)])
    inbox.put([reading(2)])
    inbox.close()
    assert inbox_module.Inbox(site.settings.store, None).oldest().messages == [reading(1), reading(2)]


def test_it_is_bounded(site, monkeypatch):
    monkeypatch.setattr(inbox_module, "_MOST_MESSAGES", 2)
    monkeypatch.setattr(inbox_module, "_PATIENCE_SECONDS", 0)
    drain = drain_of(site)
    for first in (1, 3):
        drain.inbox.put([reading(first), reading(first + 1)])
        drain.inbox.oldest()
    with pytest.raises(OSError, match="inbox is full"):
        drain.inbox.put([reading(5)])
    drain.empty()
    drain.inbox.put([reading(5)])
    drain.close()
    assert replayed(site) == [1, 2, 3, 4, 5]


def test_a_command_stores_what_a_dead_service_left(site):
    killed_with(site, [[status(1, 1)]])
    with open_backend(site.settings) as backend:
        assert {row["state"] for row in backend.status(None).result} == {"down"}


def test_a_reader_that_cannot_write_says_what_it_misses(site, caplog):
    killed_with(site, [[reading(1)]])
    with Store(site.settings.store, read_only=True) as store:
        store_leftovers(site.settings, store)
    assert "are left out" in caplog.text and replayed(site) == [1]


def test_a_copied_folder_has_the_messages_too(site, plant):
    killed_with(site, [[reading(1)]])
    shutil.copytree(site.folder, (copy := plant(m=LIFE)).folder, dirs_exist_ok=True)
    assert replayed(copy) == replayed(site) == [1]


def test_an_inbox_beside_an_older_store_is_set_aside_and_reported(site, tmp_path):
    back_up(site.store, tmp_path / "old.duckdb")
    killed_with(site, [[reading(1)]])
    assert replayed(site) == [1]
    killed_with(site, [[reading(2)]])
    shutil.copyfile(tmp_path / "old.duckdb", site.settings.store)
    assert replayed(site) == replayed(site) == []
    (text,) = losses(site)
    assert "do not follow" in text and [path.suffix for path in inbox_of(site.settings.store).iterdir()] == [".stray"]


def test_a_restore_keeps_the_inbox_with_its_own_store(site, tmp_path):
    back_up(site.store, tmp_path / "old.duckdb")
    killed_with(site, [[reading(1)]])
    aside = restore(tmp_path / "old.duckdb", site.settings.store)
    assert replayed(site) == [] and losses(site) == []
    site.restart()
    restore(aside, site.settings.store)
    assert replayed(site) == [1] and losses(site) == []
