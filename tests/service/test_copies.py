"""Commands reach a service only if it holds the very store that their settings name."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from support.needs import free_port
from support.plant import Site, machine, move, wearline

LIFE = machine(move("up", "down", "exponential", 100), learn=False)


def assets(plant, **options):
    return {row["asset"] for row in json.loads(wearline("status", plant, "--json", **options).stdout)}


def copy_of(site, folder):
    """With the card of the running service, and on a port of its own."""
    copy = Site(folder, {}, "")
    shutil.copytree(site.folder, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.log"))
    copy.path.write_text(site.path.read_text().replace(f':{site.port}"', f':{copy.port}"'))
    assert (folder / "plant.duckdb.service").exists()
    return copy


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("live") / "plant", {"m": LIFE}, 'export.log = "log"\nfleet.plant = "p"\n')
    site.add([(0, "old", "up")]).restart()
    yield site, site.serve().ready()
    site.close()


def test_commands_in_a_copy_work_on_the_copy(live, tmp_path):
    site, service = live
    copy = copy_of(site, tmp_path / "copy")
    (history := tmp_path / "new.csv").write_text("time,asset,state\n2001-09-11,new,up\n")
    copy.run("backup", tmp_path / "backup")
    copy.run("import", history)
    copy.run("retract", "old", "--from", "2001-01-01", "--to", "2002-01-01")
    assert assets(copy.path) == {"new"}
    assert copy.run("export", "--log").stdout.count(".parquet")
    try:
        own = copy.serve().ready()
        assert [row["asset"] for row in own.api("history/states")["items"]] == ["new"]
        own.stop()
    finally:
        copy.close()
    shutil.copy(site.folder / "plant.duckdb.service", copy.folder)
    copy.run("restore", tmp_path / "backup")
    assert [row["asset"] for row in service.api("history/states")["items"]] == ["old"]
    assert "nothing to undo" in site.run("undo").stdout


def test_the_same_store_by_another_path_goes_to_its_service(live, tmp_path):
    """The service has locked the store, so no other way would give an answer."""
    site, _ = live
    (tmp_path / "folder").symlink_to(site.folder)
    shutil.copy(site.path, tmp_path)
    (tmp_path / "plant.duckdb").symlink_to(site.settings.store)
    for path in ("folder/plant.toml", "plant.toml", os.path.relpath(site.path, tmp_path)):
        assert assets(path, cwd=tmp_path) == {"old"}


def test_the_same_store_by_a_bind_mount_goes_to_its_service(live, tmp_path):
    script = 'mount --bind "$0" "$1" && shift && exec "$@"'
    mounted = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, live[0].folder, tmp_path]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"], capture_output=True).returncode:
        pytest.skip("needs the right to mount in a namespace of its own")
    command = [sys.executable, "-m", "wearline.pipeline.cli", "status", tmp_path / "plant.toml", "--json"]
    rows = json.loads(subprocess.run([*mounted, *command], capture_output=True, check=True).stdout)
    assert {row["asset"] for row in rows} == {"old"}


def test_a_copy_does_not_take_over_the_session_at_the_broker(plant, tmp_path):
    site = plant(m=LIFE, top=f'mqtt.url = "mqtt://127.0.0.1:{free_port()}"\n')
    site.serve()
    copy = copy_of(site, tmp_path / "copy")
    assert "Set another client_id" in copy.run("run", status=2).stderr
    assert "in use" in site.run("run", status=2).stderr
    copy.path.write_text('mqtt.client_id = "trial"\n' + copy.path.read_text())
    try:
        copy.serve().stop()
    finally:
        copy.close()
