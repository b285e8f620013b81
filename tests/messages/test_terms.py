"""Wearline keeps to what a broker says in its CONNACK, SUBACK and DISCONNECT."""

import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from support.faults import LIFE
from support.needs import eventually
from support.strict_broker import StrictBroker
from wearline.connectors.errors import UserError
from wearline.connectors.mqtt import publisher
from wearline.connectors.mqtt.broker import Broker
from wearline.connectors.mqtt.connection import Session
from wearline.connectors.mqtt.publisher import Publication, Publisher
from wearline.connectors.mqtt.subscriber import Subscriber

NUMBERS = [b"%d" % k for k in range(1, 251)]


@contextmanager
def subscribing(mock, filters=("a/#",), commit=lambda _: None, **how):
    subscriber, stop = (
        Subscriber(Broker(*mock.address, **how), Session("test", filters), commit, int),
        threading.Event(),
    )
    (thread := threading.Thread(target=subscriber.run, args=(stop,))).start()
    try:
        eventually(lambda: subscriber.caught_up_at is not None or subscriber.problem, "an outcome")
        yield subscriber
    finally:
        stop.set()
        thread.join()


@pytest.fixture(autouse=True)
def short_backlog(monkeypatch):
    monkeypatch.setattr("wearline.connectors.mqtt.connection._BACKLOG_SECONDS", (0, 60))


@contextmanager
def publishing(mock, shared, **how):
    if shared:
        with subscribing(mock, **how) as subscriber:
            yield subscriber.publisher
    else:
        yield Publisher(Broker(*mock.address, **how), "test")


@pytest.mark.parametrize("speaks_version_5", [True, False])
@pytest.mark.parametrize("window", [1, 10])
def test_a_window_that_is_enforced_is_never_left_to_wait(monkeypatch, speaks_version_5, window):
    monkeypatch.setattr("wearline.connectors.mqtt.connection._GATHER_SECONDS", 3600)
    heard = []
    with StrictBroker(window) as mock, subscribing(mock, commit=heard.extend, speaks_version_5=speaks_version_5):
        mock.queue.extend(("a/b", number) for number in NUMBERS[: 25 * window])
        eventually(lambda: not (mock.queue or mock.in_flight), "all acknowledgements")
    assert [message.payload for message in heard] == NUMBERS[: 25 * window]


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    ("terms", "note"),
    [
        ({"ReceiveMaximum": 10}, None),
        ({"MaximumQoS": 0}, "only QoS 0"),
        ({"RetainAvailable": 0}, "retains nothing"),
        ({"MaximumPacketSize": 200}, "at most 200 bytes"),
    ],
)
def test_publishing_keeps_to_the_terms_and_says_what_they_cost(shared, terms, note):
    bodies = [b"x" * 200, *NUMBERS]
    with StrictBroker(**terms) as mock, publishing(mock, shared) as sender:
        sender.send(Publication("out", body, retain=True) for body in bodies)
        expected = NUMBERS if "MaximumPacketSize" in terms else bodies
        eventually(lambda: len(mock.published) >= len(expected) or mock.breaches, "all messages")
    assert [payload for _, payload, _ in mock.published] == expected
    assert mock.breaches == [] and len(mock.clients) == 1
    assert [note in text for text in sender.notes] == ([True] if note else [])


def test_publishing_is_paced(monkeypatch):
    def monotonic():
        """A clock that only the test moves."""
        return 1000.0 + seconds

    seconds = 0
    monkeypatch.setattr(publisher, "time", SimpleNamespace(monotonic=monotonic))
    monkeypatch.setattr(publisher, "_BURST_SECONDS", 1.0)
    with StrictBroker() as mock:
        sender = Publisher(Broker(*mock.address, publish_rate=16), "test")
        thread = threading.Thread(
            target=sender.send, args=([Publication("out", n) for n in NUMBERS[:49]],), daemon=True
        )
        thread.start()
        for seconds in range(2):
            eventually(lambda: len(mock.published) >= 17 + 16 * seconds, "a second's share")  # noqa: B023
            thread.join(0.2)
            assert len(mock.published) == 17 + 16 * seconds
        seconds = 2
        thread.join()
    assert len(mock.published) == 49


def test_a_delivery_on_the_shared_connection_fails_when_that_is_gone():
    with StrictBroker() as mock, publishing(mock, shared=True) as sender:
        pass
    with pytest.raises(ConnectionError, match="no connection"):
        sender.send([Publication("out", b"1")])


@pytest.mark.parametrize("is_stuck", [False, True])
def test_the_servers_keep_alive_is_kept(is_stuck):
    with StrictBroker(ServerKeepAlive=1) as mock, subscribing(mock, commit=lambda _: 1 / 0):
        if is_stuck:
            mock.queue.append(("a/b", b"1"))
        # By its own keep-alive wearline would need 30 s and more.
        eventually(lambda: mock.pings >= (4 if is_stuck else 2), "pings", seconds=25)
    assert len(mock.clients) == 1


def test_the_reason_of_a_disconnect_is_shown(caplog):
    with StrictBroker() as mock, subscribing(mock):
        mock.farewell = 0x97, "100 a second\nat most"
        eventually(lambda: len(mock.clients) == 2, "a new connection")
    assert "ended the connection (Quota exceeded: 100 a secondat most)" in caplog.text


@pytest.mark.parametrize(("terms", "sizes"), [({}, [8, 8, 4]), ({"MaximumPacketSize": 60}, [5, 5, 5, 5])])
def test_a_long_subscribe_is_split(terms, sizes):
    filters = [f"line/{k}" for k in range(10, 30)]
    with StrictBroker(**terms) as mock, subscribing(mock, filters) as subscriber:
        assert subscriber.subscribed and subscriber.risks == []
    assert list(map(len, mock.subscribes)) == sizes
    assert [pattern for group in mock.subscribes for pattern in group] == filters


def test_a_refused_subscription_is_named_and_the_others_go_on():
    heard, filters = [], ["secret/#", "$share/g/b/#", "a/#"]
    mock = StrictBroker(refused=["secret/#"], SharedSubscriptionAvailable=0)
    with mock, subscribing(mock, filters, heard.extend) as subscriber:
        mock.queue.append(("a/b", b"1"))
        eventually(lambda: heard, "the message")
        shared, secret = (risk.text for risk in subscriber.risks)
        assert "secret/#" in secret and "no shared subscriptions" in shared
    assert mock.subscribes == [["secret/#", "a/#"]]


def test_it_is_not_subscribed_if_all_are_refused():
    with StrictBroker(refused=["a/#"]) as mock, subscribing(mock) as subscriber:
        assert "refused the subscription to a/#" in subscriber.problem and not subscriber.subscribed


@pytest.mark.parametrize(
    ("terms", "asked", "causes"),
    [
        ({"SessionExpiryInterval": 86_400}, 86_401, ["expiry"]),
        ({"SessionExpiryInterval": 0}, 60, ["expiry"]),
        ({"SessionExpiryInterval": 86_400}, 86_400, []),
        ({"grants": 0}, 60, ["subscription"]),
    ],
)
def test_less_than_was_asked_for_is_a_risk(terms, asked, causes):
    with StrictBroker(**terms) as mock, subscribing(mock, session_seconds=asked) as subscriber:
        assert [risk.cause for risk in subscriber.risks] == causes


@pytest.mark.parametrize(
    "setting", ['session_expiry = "soon"', "queue_limit = -1", "publish_rate = 0", "publish_rate = nan", 'alpn = "x"']
)
def test_a_bad_setting_is_named(plant, setting):
    site = plant(m=LIFE, top=f'mqtt.url = "mqtt://127.0.0.1"\nmqtt.{setting}\n')
    with pytest.raises(UserError, match=setting.split()[0]):
        _ = site.settings.broker
