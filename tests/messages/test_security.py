"""TLS, passwords and WebSockets against Mosquitto."""

import os
import socket
import ssl
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from support.broker import Mosquitto
from support.gateways import MACHINE
from support.needs import eventually, free_port, program
from wearline.connectors.errors import UserError
from wearline.connectors.mqtt.connection import Session
from wearline.connectors.mqtt.publisher import Publication, Publisher
from wearline.connectors.mqtt.subscriber import Subscriber
from wearline.pipeline.settings.toml_files import value

SECRET = "s3cret pässword"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A broker with a listener of each kind, and the files to reach them."""
    folder, authority = tmp_path_factory.mktemp("guarded"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    for name in ("127.0.0.1", "client", "elsewhere.invalid"):
        issued = authority.issue_cert(name)
        issued.cert_chain_pems[0].write_to_path(folder / f"{name}.pem")
        issued.private_key_pem.write_to_path(folder / f"{name}.key")
    key = serialization.load_pem_private_key((folder / "client.key").read_bytes(), None)
    locked = serialization.BestAvailableEncryption(SECRET.encode())
    (folder / "locked.key").write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, locked)
    )
    (folder / "secret").write_text(SECRET + "\r\n", "utf-8-sig")
    (folder / "wrong").write_text(SECRET + "?")

    def tls(name="127.0.0.1"):
        return f"cafile {folder}/ca.pem\ncertfile {folder}/{name}.pem\nkeyfile {folder}/{name}.key\n"

    # Without socket_domain, a WebSocket listener takes every interface.
    websockets = "protocol websockets\nsocket_domain ipv4\n"
    kinds = {
        "mqtts": tls(),
        "mutual": tls() + "require_certificate true\n",
        "misnamed": tls("elsewhere.invalid"),
        "ws": websockets,
        "wss": websockets + tls(),
    }
    ports = {kind: free_port() for kind in kinds}
    listeners = "".join(f"listener {ports[kind]} 127.0.0.1\n{more}" for kind, more in kinds.items())
    broker = Mosquitto(folder, f"password_file {folder}/users\n{listeners}")
    subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "users", "me", SECRET], check=True)
    broker.start()
    yield SimpleNamespace(folder=folder, ports=ports | {"mqtt": broker.port}, broker=broker)
    broker.stop()


def site_of(plant, guarded, scheme, listener, **keys):
    files = {"password_file": "secret"} | ({"ca_file": "ca.pem"} if scheme in ("mqtts", "wss") else {}) | keys
    table = {key: name and str(guarded.folder / name) for key, name in files.items()}
    url = f"{scheme}://127.0.0.1:{guarded.ports[listener]}"
    return plant(m=MACHINE, top=f"mqtt = {value(table | {'url': url, 'username': 'me'})}")


@contextmanager
def subscribing(site):
    heard, stop = [], threading.Event()
    subscriber = Subscriber(site.settings.broker, Session("test", persistent=False), heard.extend, lambda: 0)
    (thread := threading.Thread(target=subscriber.run, args=(stop,))).start()
    try:
        eventually(lambda: subscriber.subscribed or subscriber.problem, "an outcome")
        yield subscriber, heard
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    ("scheme", "listener", "keys"),
    [
        ("mqtt", "mqtt", {}),
        ("mqtts", "mqtts", {}),
        ("mqtts", "mutual", {"cert_file": "client.pem", "key_file": "locked.key", "key_password_file": "secret"}),
        ("ws", "ws", {}),
        ("wss", "wss", {}),
    ],
)
def test_messages_pass_both_ways(plant, guarded, scheme, listener, keys):
    site, bodies = site_of(plant, guarded, scheme, listener, **keys), [b"%d" % k for k in range(500)] + [b"x" * 40_000]
    with subscribing(site) as (subscriber, heard):
        assert subscriber.problem == ""
        Publisher(site.settings.broker, "sender").send(Publication("wearline/in/m", body) for body in bodies)
        eventually(lambda: len(heard) >= len(bodies), "all messages")
    assert [message.payload for message in heard] == bodies


@pytest.mark.parametrize(
    ("listener", "keys", "problem"),
    [
        ("mqtts", {"ca_file": "other-ca.pem"}, "check ca_file"),
        ("mqtts", {"ca_file": None}, "check ca_file"),
        ("misnamed", {}, "use the name on it"),
        ("mutual", {}, "check cert_file"),
        ("mqtt", {}, "speaks TLS"),
        ("mqtts", {"password_file": "wrong"}, "check the username and password"),
    ],
)
def test_a_connection_that_fails_says_what_to_check(plant, guarded, listener, keys, problem):
    with subscribing(site_of(plant, guarded, "mqtts", listener, **keys)) as (subscriber, _):
        assert problem in subscriber.problem and not subscriber.subscribed


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"ca_file": "gone"}, "ca_file: cannot read"),
        ({"ca_file": "secret"}, "no certificate"),
        ({"password_file": "gone"}, "password_file: cannot read"),
        ({"cert_file": "client.pem", "key_file": "locked.key"}, "key_password_file"),
        ({"cert_file": "client.pem", "key_file": "127.0.0.1.key"}, "a certificate and its key"),
        ({"password": "s3cret"}, "does not belong in this file"),
    ],
)
def test_a_bad_secret_is_named_and_not_shown(plant, guarded, keys, cause):
    with pytest.raises(UserError, match=cause) as caught:
        _ = site_of(plant, guarded, "mqtts", "mqtts", **keys).settings.broker
    assert "s3cret" not in str(caught.value)


def test_the_service_takes_its_password_from_the_environment_and_shows_it_nowhere(plant, guarded):
    site = site_of(plant, guarded, "wss", "wss", password_file="wrong")
    refused = site.run("listen", status=2).stderr
    assert "check the username and password" in refused
    health = guarded.broker.listen("wearline/out/m/health")
    guarded.broker.publish([("m", {"state": "running", "time": "2025-01-01"})], retain=True)
    service = site.serve(env=os.environ | {"WEARLINE_MQTT_PASSWORD": SECRET}).ready()
    eventually(lambda: service.metric("messages_total"), "the message")
    service.api("events", {"asset": "m", "state": "running", "kind": "inspection"})
    eventually(lambda: health, "a forecast")
    pages = [service.get(route)[1] for route in ("/readyz", "/metrics", "/api/v1/data", "/api/v1/plant")]
    service.stop()
    guarded.broker.publish([("m", b"")], retain=True)
    assert "s3cret" not in "".join([refused, *pages, service.log.read_text(), repr(site.settings.broker)])
    assert b"s3cret" not in site.settings.store.read_bytes()


def handshake(client, folder, name, protocols=()):
    """The protocol that a server with that certificate agrees on."""
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(folder / f"{name}.pem", folder / f"{name}.key")
    server.set_alpn_protocols(protocols)
    near, far = socket.socketpair()
    with near, far, ThreadPoolExecutor(1) as pool:
        served = pool.submit(server.wrap_socket, far, server_side=True)
        with client.wrap_socket(near, server_hostname="127.0.0.1") as line, served.result():
            return line.selected_alpn_protocol()


def test_alpn_is_offered(plant, guarded):
    table = {"url": "mqtts://127.0.0.1", "ca_file": str(guarded.folder / "ca.pem"), "alpn": "x-amzn-mqtt-ca"}
    tls = plant(m=MACHINE, top=f"mqtt = {value(table)}").settings.broker.tls
    assert handshake(tls, guarded.folder, "127.0.0.1", ["h2", "x-amzn-mqtt-ca"]) == "x-amzn-mqtt-ca"


def test_an_authority_made_by_mosquittos_recipe_is_accepted_as_strictly_as_python_3_13_checks(
    plant, tmp_path, monkeypatch
):
    def strict(**options):
        context = default(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    default, key = ssl.create_default_context, "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    (tmp_path / "names").write_text("subjectAltName = IP:127.0.0.1")
    for command in (
        f"req -new -x509 -days 2 -extensions v3_ca {key} -keyout ca.key -out ca.pem -subj /CN=authority",
        f"req -new {key} -keyout server.key -out server.csr -subj /CN=127.0.0.1",
        "x509 -req -in server.csr -CA ca.pem -CAkey ca.key -CAcreateserial -days 2 -extfile names -out server.pem",
    ):
        subprocess.run([program("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)
    with pytest.raises(ssl.SSLCertVerificationError, match="key usage"):
        handshake(strict(cafile=tmp_path / "ca.pem"), tmp_path, "server")
    monkeypatch.setattr(ssl, "create_default_context", strict)
    table = {"url": "mqtts://127.0.0.1", "ca_file": str(tmp_path / "ca.pem")}
    tls = plant(m=MACHINE, top=f"mqtt = {value(table)}").settings.broker.tls
    handshake(tls, tmp_path, "server")
    assert tls.verify_mode == ssl.CERT_REQUIRED and tls.check_hostname
