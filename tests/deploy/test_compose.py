"""The services of compose.yaml, each started with its shipped files but outside a container."""

import getpass
import json
import os
import re
import shutil
import socket
import subprocess
import time
import urllib.parse
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import paho.mqtt.client as paho
import pytest
import yaml

from support.needs import ROOT, eventually, free_port, program
from support.plant import RunningService

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
RULES = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/wearline.json").read_text())
PANELS = {panel["title"]: [target["expr"] for target in panel["targets"]] for panel in DASHBOARD["panels"]}
DAY = 86400


class Stack:
    """A copy of deploy/ in which only the paths and addresses differ. A service gets only the secrets that it names."""

    def __init__(self, folder):
        self.folder = shutil.copytree(DEPLOY, folder, ignore=shutil.ignore_patterns("secrets"))
        self.broker_port, self.port, self.prometheus_port = free_port(), free_port(), free_port()
        subprocess.run([folder / "make-secrets.sh"], check=True, capture_output=True)
        for name, service in COMPOSE["services"].items():
            (folder / "run" / name).mkdir(parents=True)
            for secret in service["secrets"]:
                shutil.copy(folder / COMPOSE["secrets"][secret]["file"], folder / "run" / name / secret)
        passwords = {"/tmp/passwords": f"{folder}/passwords"}
        self._move("mosquitto/start.sh", passwords | {"/run/secrets": f"{folder}/run/mosquitto"})
        self._move("mosquitto/start.sh", {"/mosquitto/config": f"{folder}/mosquitto"})
        listener = f"user {getpass.getuser()}\nlistener {self.broker_port} 127.0.0.1"
        self._move("mosquitto/mosquitto.conf", passwords | {"listener 1883": listener, "/mosquitto/data": str(folder)})
        self._move("plant.toml", {"/run/secrets": f"{folder}/run/wearline", "/var/lib/wearline": str(folder)})
        self._move("plant.toml", {"mosquitto:1883": f"127.0.0.1:{self.broker_port}", "0.0.0.0:8470": self.address})
        self._move("prometheus/prometheus.yml", {"/run/secrets": f"{folder}/run/prometheus"})
        self._move("prometheus/prometheus.yml", {"wearline:8470": self.address, "30s": "500ms"})

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    def _move(self, name, changes):
        text = (self.folder / name).read_text()
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new)
        (self.folder / name).write_text(text)

    def secret(self, name):
        return (self.folder / "secrets" / name).read_text()

    def mosquitto(self):
        path = os.pathsep.join([str(Path(program("mosquitto")).parent), os.environ["PATH"]])
        return self._serving(["sh", self.folder / "mosquitto/start.sh"], self.broker_port, {"PATH": path})

    def prometheus(self):
        flags = [
            flag.replace("=/etc/", "=").replace("=/", "=data-") for flag in COMPOSE["services"]["prometheus"]["command"]
        ]
        command = [program("prometheus"), *flags, f"--web.listen-address=127.0.0.1:{self.prometheus_port}"]
        return self._serving(command, self.prometheus_port, {})

    @contextmanager
    def wearline(self):
        site = SimpleNamespace(folder=self.folder, path=self.folder / "plant.toml", port=self.port)
        service = RunningService(site, wait=False, env=os.environ | COMPOSE["services"]["wearline"]["environment"])
        try:
            yield service.ready()
        finally:
            service.kill()

    @contextmanager
    def _serving(self, command, port, environment):
        log = self.folder / f"{port}.log"

        def listening():
            assert process.poll() is None, log.read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        with log.open("a") as out, subprocess.Popen(command, cwd=self.folder, env=environment, stderr=out) as process:
            try:
                eventually(listening, command)
                yield
            finally:
                process.terminate()

    @contextmanager
    def client(self, user, password, name=""):
        """It has the broker's `answer`, and the payloads that it has `heard`. One with a name keeps its session."""
        client, answers = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=not name), []
        client.heard = []
        client.on_connect = lambda _c, _d, _f, reason, _p: answers.append(str(reason))
        client.on_message = lambda _c, _d, message: client.heard.append(message.payload)
        client.username_pw_set(user, password)
        client.connect("127.0.0.1", self.broker_port)
        client.loop_start()
        try:
            client.answer = eventually(lambda: answers, "the broker's answer")[0]
            yield client
        finally:
            client.disconnect()
            client.loop_stop()

    def publish(self, messages):
        with self.client("gateway", self.secret("mqtt_gateway")) as gateway:
            sent = [gateway.publish(f"wearline/in/{asset}", json.dumps(body), qos=1) for asset, body in messages]
            eventually(sent[-1].is_published, "the broker to take the messages")

    def query(self, expression):
        """As Grafana would ask it. Each series is a pair of labels and value."""
        for variable, value in {"$instance": self.address, "$horizon": "7", "$__rate_interval": "2m"}.items():
            expression = expression.replace(variable, value)
        url = f"http://127.0.0.1:{self.prometheus_port}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
            return [(found["metric"], float(found["value"][1])) for found in json.load(response)["data"]["result"]]

    def shows(self, title):
        return [value for _, value in self.query(PANELS[title][0])]


@pytest.fixture
def stack(tmp_path):
    return Stack(tmp_path / "deploy")


def test_secrets_are_random_private_and_never_replaced(stack):
    made = {name: stack.secret(name) for name in COMPOSE["secrets"]}
    subprocess.run([stack.folder / "make-secrets.sh", "mqtt_hall_b"], check=True, capture_output=True)
    assert made == {name: stack.secret(name) for name in made}
    secrets = {*made.values(), stack.secret("mqtt_hall_b")}
    assert len(secrets) == len(made) + 1 and min(map(len, secrets)) >= 32
    assert (stack.folder / "secrets").stat().st_mode & 0o077 == 0


def test_compose_opens_no_port_to_other_machines_and_mounts_files_that_exist():
    for service in COMPOSE["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        assert all((DEPLOY / volume.split(":")[0]).exists() for volume in service["volumes"] if volume.startswith("."))


def test_the_broker_wants_passwords_and_keeps_a_long_queue_over_a_restart(stack):
    password, subscribed = stack.secret("mqtt_wearline"), []
    with stack.mosquitto():
        for wrong in ((None, None), ("wearline", stack.secret("mqtt_gateway"))):
            with stack.client(*wrong) as client:
                assert client.answer == "Not authorized"
        with stack.client("wearline", password, "away") as client:
            client.on_subscribe = lambda *_: subscribed.append(True)
            client.subscribe("wearline/in/#", qos=1)
            eventually(lambda: subscribed, "the subscription")
        stack.publish(("pump-1", k) for k in range(1100))
    with stack.mosquitto(), stack.client("wearline", password, "away") as client:
        eventually(lambda: len(client.heard) >= 1100, "the queue", seconds=30)
    assert list(map(int, client.heard)) == list(range(1100))
    assert password not in (stack.folder / "passwords").read_text()


def test_the_broker_does_not_start_with_an_empty_password(stack):
    (stack.folder / "run/mosquitto/mqtt_gateway").write_text("")
    with pytest.raises(AssertionError, match="mqtt_gateway is empty"), stack.mosquitto():
        pass


def test_the_dashboard_and_the_rules_find_what_they_ask_for_in_the_real_metrics(stack):
    promtool, now = program("promtool"), time.time()
    subprocess.run([promtool, "check", "config", stack.folder / "prometheus/prometheus.yml"], check=True)
    with ExitStack() as broker, stack.prometheus():
        broker.enter_context(stack.mosquitto())
        with stack.wearline() as service:
            token = {"Authorization": f"Bearer {stack.secret('wearline_token')}"}
            assert service.get("/metrics")[0] == 401
            new = {"time": now - 90 * DAY, "state": "good", "kind": "new"}
            stack.publish([("pump-1", new), ("pump-2", new), ("pump-2", {"time": now - 1, "state": "failed"})])
            eventually(lambda: stack.query("wearline_messages_total == 3"), "the messages")
            # An entry ticks at once, where the schedule would take a minute.
            assert service.get("/api/v1/events", token, {"asset": "pump-1", "state": "worn"})[0] < 300
            eventually(lambda: stack.query("wearline_remaining_life_seconds == 0"), "the forecasts")

            assert stack.shows("Service") == [1]
            (lowest,) = PANELS["Lowest reliability of running assets"]
            ((running, rounding),) = stack.query(f"wearline_reliability - {lowest}")
            assert running["asset"] == "pump-1" and 0 <= rounding < 0.001

            broker.close()
            reason = 'ALERTS{alertname="WearlineNotReady", reason="not subscribed to the broker"}'
            eventually(lambda: stack.query(reason), "the alert")
            assert stack.shows("Service") == [0]
            metrics = service.get("/metrics", token)[1]
            subprocess.run([promtool, "check", "metrics"], input=metrics, text=True, check=True)
            for panel in DASHBOARD["panels"]:
                for target in panel["targets"]:
                    found = stack.query(target["expr"])
                    assert found, target["expr"]
                    assert set(re.findall("{{(.*?)}}", target.get("legendFormat", ""))) <= set(found[0][0])
            for variable in DASHBOARD["templating"]["list"]:
                series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
                assert label in stack.query(series)[0][0]
            for rule in RULES:
                # With sums for its comparisons, a rule has a result if all its series exist and their labels match.
                found = stack.query(re.sub(" (==|<=|>=|<|>) ", " + ", rule["expr"]))
                assert found, rule["alert"]
                assert set(re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"])) <= set(found[0][0])
            service.stop()
        eventually(lambda: stack.shows("Service") == [-1], "the dashboard to show that it is down")
    log = service.log.read_text()
    assert [json.loads(line)["message"] for line in log.splitlines()][-1] == "Stopped"
    assert not any(stack.secret(name) in log for name in COMPOSE["secrets"])
