import gzip
import json
import resource
import subprocess
import sys

import pytest

from support.gateways import NOON, connected, reasons, stored
from support.plant import machine, move
from wearline.connectors.errors import UserError
from wearline.connectors.limits import DEEPEST_NESTING, LONGEST_NAME

LIFE = machine(move("up", "down"))


def nested(depth):
    return b'{"a":' * depth + b"1" + b"}" * depth


def test_what_lies_just_within_a_limit_is_read_and_what_lies_beyond_is_refused(plant):
    site = connected(plant, {"topic": "x/{asset}", "time": "t", "values": "v || @"}, top="limits.message_bytes = 999")
    pairs = {
        "nested more than 32": [nested(DEEPEST_NESTING + k) for k in (0, 1)],
        "longer than 256": [{"n" * (LONGEST_NAME + k): 1} for k in (0, 1)],
        "message_bytes": [b'{"s": 1}'.ljust(999 + k) for k in (0, 1)],
        "a day ahead": [{"t": NOON + 86_400 * 10**6 + k, "v": {"f": 1}} for k in (0, 1)],
    }
    site.receive((("x/m", body) for pair in pairs.values() for body in pair), now=NOON)
    assert len(stored(site)) == 4
    assert [cause in reason for cause, reason in zip(pairs, reasons(site), strict=True)] == [True] * 4


def test_new_assets_and_signals_beyond_the_limit_are_refused_and_the_known_go_on(plant):
    site = plant(m=LIFE, top="limits = { assets = 2, signals = 1 }")
    site.send([(asset, {"time": 1, "values": {"x": 1}}) for asset in "abc"]).restart()
    site.send([("d", {"time": 2, "state": "up"}), ("a", {"time": 2, "values": {"y": 1, "x": 2}})])
    assert [(asset, value) for asset, *_, value in stored(site)] == [("a", 1), ("b", 1), ("a", 2)]
    refused = site.sql("SELECT payload, regexp_extract(reason, 'raise (\\w+) under', 1) FROM rejected")
    events = [(json.loads(payload), limit) for payload, limit in refused]
    assert [(event["asset"], event.get("indicator"), limit) for event, limit in events] == [
        ("c", "x", "assets"),
        ("d", None, "assets"),
        ("a", "y", "signals"),
    ]
    (history := site.folder / "more.csv").write_text("time,asset,x\n3,a,1\n3,e,1\n")
    with pytest.raises(UserError, match=r"more than 2 assets.*Nothing was imported"):
        site.load(history)
    assert len(stored(site)) == 3


def test_rejected_keeps_its_latest_rows_within_its_limit(plant):
    site = plant(m=LIFE, top="limits.rejected_bytes = 20000")
    for k in range(30):
        site.send([("m", b"%04d" % (5 * k + j) + b"x" * 500) for j in range(5)])
        ((size, first, count),) = site.sql(
            "SELECT sum(strlen(source || reason || payload)), min(payload[:4]::INT), count(*) FROM rejected"
        )
        assert size <= 20000 and first + count == 5 * (k + 1)
    assert count > 15


_UNDER_A_CAP = """
import sys, threading
from pathlib import Path
from wearline.connectors.errors import UserError
from wearline.connectors.files.recipe import Recipe
from wearline.connectors.store.database import Store
from wearline.pipeline.api.local import LocalBackend
from wearline.pipeline.ingest.upload import Upload
from wearline.pipeline.settings.plant import load_settings
from wearline.pipeline.ingest.subscriptions import subscribers
import resource, psutil

settings, stop = load_settings(Path(sys.argv[1])), threading.Event()
with Store(settings.store) as store:
    backend = LocalBackend(settings, store)
    (subscriber,) = subscribers(settings, settings.broker, store, backend.intake, "capped")
    (thread := threading.Thread(target=subscriber.run, args=(stop,))).start()
    while not subscriber.subscribed:
        stop.wait(0.01)
    cap = psutil.Process().memory_info().data + (400 << 20)
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    print("ready", flush=True)
    try:
        list(backend.add([Upload(Path(sys.argv[2]), "bomb.csv.gz", Recipe())]))
    except UserError as error:
        print(error)
    while not backend.intake.totals.states:
        stop.wait(0.01)
    stop.set()
    thread.join()
"""


def test_hostile_input_is_refused_under_a_cap_on_memory_and_time(plant, mosquitto):
    source = 'sources = [{ topic = "i/{asset}", preset = "influx" }]\nlimits.file_bytes = 5_000_000\n'
    site, most = plant(m=LIFE, top=mosquitto.setting + source), 4 << 20
    (bomb := site.folder / "bomb").write_bytes(
        gzip.compress(b"time,asset,x\n") + gzip.compress(b"1,m,1\n" * 2_000_000) * 1000
    )
    child = subprocess.Popen([sys.executable, "-c", _UNDER_A_CAP, site.path, bomb], stdout=subprocess.PIPE, text=True)
    try:
        resource.prlimit(child.pid, resource.RLIMIT_CPU, (60, 60))
        assert child.stdout.readline() == "ready\n"
        hostile = {
            "209,715,200 bytes": b"x" * (200 << 20),
            "nested more": b"[" * most,
            "not JSON": b'{"a' + b'\\"' * (most // 2 - 2),
            "not listed": json.dumps([0] * 200_000).encode(),
        }
        lines = [("i/m", b"m," + b"a=b," * (most // 4 - 1))]
        mosquitto.send(
            [*(("wearline/in/m", body) for body in hostile.values()), *lines, ("wearline/in/m", {"state": "up"})]
        )
        assert "file_bytes" in child.communicate(timeout=120)[0] and child.returncode == 0
    finally:
        child.kill()
    found = reasons(site)
    assert all(any(cause in reason for reason in found) for cause in [*hostile, "not Influx"]) and len(found) < 30
