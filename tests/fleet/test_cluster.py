"""`wearline fleet` on a real scheduler and real worker processes."""

import asyncio
import json
import multiprocessing
import os
import signal
import sys
from itertools import count
from multiprocessing import forkserver
from pathlib import Path

import dask.config
import distributed
import pytest

from exporting import assert_same, exported, member, renamed
from support import truth
from support.needs import eventually, free_port
from support.plant import machine, microseconds, move
from wearline.connectors.errors import UserError
from wearline.pipeline.cli import app
from wearline.pipeline.cli.commands.fleet import Request, show_model, show_status
from wearline.pipeline.fleet import cluster, inventory

LIFE = machine(move("up", "down", "exponential"))


def work(address, folder):
    async def serve():
        async with distributed.Worker(address, host="127.0.0.1", nthreads=1, local_directory=folder) as worker:
            await worker.finished()

    asyncio.run(serve())


@pytest.fixture
def forks(monkeypatch):
    """Of the process that has the libraries loaded. It must run before Dask can choose what it loads."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]))
    forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


@pytest.fixture
def scheduler(tmp_path, forks):
    """A client of it, and its two workers."""
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        local = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with local, distributed.Client(local, set_as_default=False) as client:
        workers = [forks.Process(target=work, args=(local.scheduler_address, tmp_path)) for _ in range(2)]
        try:
            for worker in workers:
                worker.start()
            client.wait_for_workers(2, timeout=120)
            yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.join()


def test_two_workers_give_the_settled_answer_of_one_process_also_if_one_is_killed(
    plant, scheduler, monkeypatch, capsys
):
    (client, workers), pump = scheduler, truth.unknown(truth.PUMP, step=None)
    how = {"reported": ["failed"], "inspect_every": 20, "matrix": truth.PUMP_B, "prefix": "pump-"}
    north, south = (truth.history(truth.PUMP, 6, 80, seed, **how) for seed in (1, 2))
    sites = [plant(m=pump, top=member("north", number=k, of=2)).add(north) for k in (1, 2)]
    sites.append(plant(m=pump, top=member("south")).add(south))
    one = plant(m=pump).add(renamed(north, "north") + renamed(south, "south"))
    folders = [str(exported(site).folder / "log") for site in sites]
    request = Request(sites[0].path, folders, client.scheduler.address, None)
    monkeypatch.setattr(inventory, "_LEAST_ROWS", 1)
    monkeypatch.setattr(cluster, "_ADDED_AT_ONCE", 3)

    show_model(request, None, True, None)
    assert_same(json.loads(capsys.readouterr().out), {"m": one.model()})

    fetch, calls, lost = cluster.Cluster.fetch, count(), []

    def fetch_after_a_kill(self, parts):
        if next(calls) == 16:
            (victim,) = (address for address, pid in client.run(os.getpid).items() if pid == workers[0].pid)
            lost.extend(client.has_what()[victim])
            os.kill(workers[0].pid, signal.SIGKILL)
        return fetch(self, parts)

    monkeypatch.setattr(cluster.Cluster, "fetch", fetch_after_a_kill)
    show_status(request, None, True)
    assert any(key.startswith("scheduled") for key in lost), "it was not killed during EM"
    assert_same(json.loads(capsys.readouterr().out), one.status())

    ours = os.getpid()
    monkeypatch.setattr(cluster, "version", lambda _: "1" if os.getpid() == ours else "2")
    with pytest.raises(UserError, match=r"has wearline 2\. Install wearline 1"):
        show_status(request, None, True)

    workers[1].kill()
    workers[1].join()
    eventually(lambda: not client.nthreads(), "the scheduler to miss it")
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0)
    with pytest.raises(UserError, match="has no workers"):
        show_status(request, None, True)


def test_the_command_starts_a_cluster_of_its_own(plant, forks, capfd):
    site = plant(m=LIFE, top=member("north")).add([(0, "a", "up", "new"), (0, "b", "up", "new"), (9, "a", "down")])
    arguments = ["fleet", "status", site.path, exported(site).folder, "--workers", 1, "--at", microseconds(30)]
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        app(list(map(str, arguments)), standalone_mode=False)
    out, err = capfd.readouterr()
    assert "m: 1 failure seen" in out and "north/b" in out
    assert err.startswith("Note: north is known only up to 2001-09-19") and err.count("\n") == 1


def test_mistakes_are_named(plant, monkeypatch):
    site = exported(plant(m=LIFE, top=member("north")))
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    for exports, address, workers, said in [
        ([site.folder / "nothing"], None, None, "There is no export in .*nothing"),
        ([site.folder], f"127.0.0.1:{free_port()}", None, "no Dask scheduler answers at 127.0.0.1"),
        ([site.folder], "127.0.0.1:1", 2, "Leave it out with --cluster"),
    ]:
        with pytest.raises(UserError, match=said):
            show_status(Request(site.path, list(map(str, exports)), address, workers), None, False)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(UserError, match=r"needs Dask.*\[fleet\]"):
        show_status(Request(site.path, [str(site.folder)], None, None), None, False)
