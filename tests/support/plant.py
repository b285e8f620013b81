import json
import re
import signal
import subprocess
import tempfile
import urllib.error
import urllib.parse
import urllib.request
from functools import cached_property
from pathlib import Path

import msgspec

from wearline.connectors.files.recipe import Recipe
from wearline.connectors.payloads.message import Message
from wearline.connectors.store.database import Store
from wearline.connectors.times import UNITS
from wearline.pipeline import Plant
from wearline.pipeline.api.local import LocalBackend
from wearline.pipeline.clock import wall_time
from wearline.pipeline.ingest.upload import Upload
from wearline.pipeline.learning.rebuild_runner import Rebuilds
from wearline.pipeline.monitoring.monitor import Monitor
from wearline.pipeline.settings.plant import load_settings
from wearline.pipeline.settings.toml_files import value

from .launch import launch
from .needs import eventually, free_port

EPOCH = 1_000_080_000  # A midnight in 2001. The tests count their times from it.


def move(source, target, law=None, scale=None, shape=None, **more):
    return {"from": source, "to": target, "law": law, "scale": scale, "shape": shape, **more}


def machine(*transitions, **more):
    """A class with the states that its moves name. The last is down, unless `down` is given."""
    states = list(dict.fromkeys(state for t in transitions for state in (t["from"], t["to"])))
    return {"states": states, "down": states[-1:], "horizons": [10], "transitions": list(transitions), **more}


def sources(*tables):
    return f"sources = {value(tables)}\n"


def alerts(*rules):
    return f"alerts = {value(rules)}\n"


def wearline(*arguments, status=0, **options):
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        process = launch(arguments, out, err, **options)
        try:
            done = subprocess.CompletedProcess(arguments, process.wait(200), out.read_text(), err.read_text())
        finally:
            process.kill()
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


class Site:
    """A settings file and its store. Times are in days from EPOCH.

    An event is (time, asset, state[, kind[, more fields]]) or (time, asset, {indicator: value}).
    """

    def __init__(self, folder, classes, top):
        folder.mkdir()
        self.folder, self.path, self.port = folder, folder / "plant.toml", free_port()
        tables = "".join(f"\nclasses.{name} = {value(table)}" for name, table in classes.items())
        self.path.write_text(f'http.listen = "127.0.0.1:{self.port}"\n{top}{tables}')
        self.rebuilds, self._services = Rebuilds(), []

    @cached_property
    def settings(self):
        return load_settings(self.path)

    @cached_property
    def store(self):
        return Store(self.settings.store)

    @cached_property
    def backend(self):
        return LocalBackend(self.settings, self.store)

    @cached_property
    def monitor(self):
        return Monitor(self.settings, self.store, self.rebuilds)

    def send(self, messages, retained=False):
        """Pairs of asset and payload."""
        return self.receive(((f"wearline/in/{asset}", body) for asset, body in messages), retained)

    def receive(self, messages, retained=False, now=None):
        """Pairs of topic and payload."""
        now, intake = now or wall_time(), self.backend.intake
        messages = [Message(topic, as_payload(body), retained, now) for topic, body in messages]
        if messages:
            intake.commit(intake.decode(messages, sparkplug=messages[0].topic.startswith("spBv1.0/")))
        return self

    def add(self, events):
        before = self.backend.intake.totals.rejected
        self.send(map(message, events))
        assert self.backend.intake.totals.rejected == before, self.sql("SELECT reason FROM rejected")[:3]
        return self

    def load(self, path, **options):
        return list(self.backend.add([Upload(path, path.name, Recipe(**options))]))[-1].reports[0]

    def ask(self, question, at=None):
        """The answer to "status" or "model", as the command's JSON has it."""
        answer = msgspec.to_builtins(getattr(self.backend, question)(None if at is None else microseconds(at)))
        assert answer["complete"], answer["notes"]
        return answer

    def status(self, at=None):
        return self.ask("status", at)["result"]

    def model(self, at=None):
        (only,) = self.ask("model", at)["result"].values()
        return only

    def tick(self, at=None):
        return self.monitor.tick(wall_time() if at is None else microseconds(at))

    def sql(self, query):
        with self.store.cursor() as cursor:
            return cursor.execute(query).fetchall()

    def restart(self):
        """Let go of the store, as a service that stops does."""
        if "monitor" in vars(self):
            self.monitor.save()
        for name in ("backend", "store"):
            if name in vars(self):
                vars(self).pop(name).close()
        for name in ("monitor", "settings"):
            vars(self).pop(name, None)

    def open(self):
        """Hand the store over to a `Plant`."""
        self.restart()
        return Plant(self.path)

    def run(self, command, *arguments, **options):
        return wearline(*command.split(), self.path, *arguments, **options)

    def serve(self, **options):
        self._services.append(RunningService(self, **options))
        return self._services[-1]

    def close(self):
        for service in self._services:
            service.kill()
        vars(self).pop("monitor", None)
        self.restart()
        self.rebuilds.close()


def as_payload(body):
    return body if isinstance(body, bytes) else json.dumps(body).encode()


def microseconds(days):
    return EPOCH * 10**6 + round(days * UNITS["d"])


def message(event):
    time, asset, what, *rest = event
    if isinstance(what, dict):
        return asset, {"time": microseconds(time), "values": what}
    kind, more = (*rest, {})[:2] if rest else ("change", {})
    return asset, {"time": microseconds(time), "state": what, "kind": kind, **more}


def event_of(event):
    """The event as `Plant.learn_one` takes it."""
    asset, fields = message(event)
    return {"asset": asset, **fields}


class RunningService:
    """`wearline run`, in a process of its own."""

    def __init__(self, plant, wait=True, **options):
        self.log, self.url = plant.folder / "service.log", f"http://127.0.0.1:{plant.port}"
        self.log.touch()
        self.process = launch(["run", plant.path], self.log, self.log, **options)
        if wait:
            eventually(lambda: self.get("/healthz")[0] == 200, "the service")

    def get(self, route, headers=None, body=None):
        """The status and the text. With a `body` it is a POST."""
        assert self.process.poll() is None, self.log.read_text()
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(self.url + route, data, {"Content-Type": "application/json"} | (headers or {}))
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None, ""

    def api(self, route, body=None, expect=200, **query):
        found, text = self.get(f"/api/v1/{route}?{urllib.parse.urlencode(query)}", body=body)
        assert found == expect, text
        return json.loads(text)

    def ready(self):
        eventually(lambda: self.get("/readyz")[0] == 200, "readiness")
        return self

    def metric(self, name):
        return float(re.search(rf"^wearline_{name} (.*)$", self.get("/metrics")[1], re.MULTILINE)[1])

    def rows(self):
        return json.loads(self.get("/api/v1/status")[1])

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        assert self.process.wait(90) == 0, self.log.read_text()
        assert "Traceback" not in self.log.read_text(), self.log.read_text()
