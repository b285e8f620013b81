"""What goes wrong around a service: a cut line, a full disk, and kills under load."""

import json
import random
import resource
import socket
import threading
import time
from contextlib import contextmanager, suppress

import paho.mqtt.client as paho

from .needs import eventually
from .plant import machine, microseconds, move, sources

LIFE = machine(move("up", "down", "exponential", 9), move("down", "up", "exponential", 1), learn=False, step=1)
_ASSETS = 10
_STATUS = {"topic": "plc/{asset}", "time": "t", "state": "s", "states": {"0": "up", "1": "down"}}
_EVENTS = "SELECT epoch_us(time), asset, {} FROM {} ORDER BY 1"


def settings(port):
    return f'mqtt.url = "mqtt://127.0.0.1:{port}"\nschedule = {{ every = "1s", clock = "events" }}\n' + sources(_STATUS)


class Line:
    """A relay to a loopback port, whose connections can be cut."""

    def __init__(self, target):
        self._listener, self._ends = socket.create_server(("127.0.0.1", 0)), []
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, args=(target,), daemon=True).start()

    def _accept(self, target):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                self._ends += [near, far := socket.socket()]
                far.connect_ex(("127.0.0.1", target))
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._relay, args=pair, daemon=True).start()

    def _relay(self, source, sink):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        while self._ends:
            with self._ends.pop() as end, suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()


class Load:
    """Numbered messages at QoS 1, of which every fifth is a polled status. It knows what the store must then hold."""

    def __init__(self, port, a_second, most=10**7):
        self.sent, self.accepted, self._stop = 0, 0, threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2, "load", clean_session=False)
        client.on_publish = lambda *_: setattr(self, "accepted", self.accepted + 1)
        client.reconnect_delay_set(0.05, 0.2)
        client.connect("127.0.0.1", port)
        client.loop_start()
        self._thread = threading.Thread(target=self._send, args=(a_second // 50, most), daemon=True)
        self._thread.start()

    @staticmethod
    def event(k):
        asset, time = f"m{k // 5 % _ASSETS}", microseconds(0) + 1000 * k
        return (time, asset, float(k)) if k % 5 else (time, asset, ("up", "down")[k // 1000 % 2])

    def _send(self, at_once, most):
        while not self._stop.wait(0.02) and self.sent < most:
            for k in range(self.sent, self.sent + at_once * (self.sent - self.accepted < 5000)):
                time, asset, what = self.event(k)
                if isinstance(what, str):
                    self._client.publish(f"plc/{asset}", json.dumps({"t": time, "s": int(what == "down")}), 1)
                else:
                    self._client.publish(f"wearline/in/{asset}", json.dumps({"time": time, "values": {"x": what}}), 1)
                self.sent += 1

    def close(self):
        self._stop.set()
        self._thread.join()
        self._client.disconnect()
        self._client.loop_stop()

    def finish(self, service):
        """Stop, and wait until the service has stored the last message."""
        self._stop.set()
        self._thread.join()
        eventually(lambda: self.accepted >= self.sent, "the broker to accept all")
        self._client.publish("wearline/in/last", json.dumps({"time": microseconds(0), "state": "up"}), 1)
        eventually(lambda: service.api("history/states", asset="last")["total"], "the last message", 600)

    def check(self, site):
        """Every reading once, and of the statuses just the changes."""
        events, changes, last = [self.event(k) for k in range(self.sent)], [], {}
        for time_, asset, state in events[::5]:
            changes += [(time_, asset, state)] * (last.get(asset) != state)
            last[asset] = state
        assert site.sql(_EVENTS.format("value", "readings")) == [e for k, e in enumerate(events) if k % 5]
        assert site.sql(_EVENTS.format("state", "states WHERE asset != 'last'")) == changes
        assert site.sql("FROM rejected") == []
        numbers = "SELECT arrival FROM states UNION ALL SELECT arrival FROM readings"
        assert site.sql(f"SELECT count(*) - count(DISTINCT arrival) FROM ({numbers})") == [(0,)]


def kill_at_random(site, service, kills, seed, during_start=0.0):
    """Returns the service that runs afterwards. A share of the kills comes while it is still starting."""
    rng = random.Random(seed)
    for _ in range(kills):
        time.sleep(rng.uniform(0, 1.2))
        service.kill()
        if rng.random() < during_start:
            service = site.serve(wait=False, cold=True)
            time.sleep(rng.uniform(0.5, 2))
        else:
            service = site.serve().ready()
    return service.ready()


@contextmanager
def files_at_most(process, size):
    """Every write beyond that size fails, as on a full disk. At 0 none succeeds, as on a read-only one."""
    before = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        if process.poll() is None:
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, before)
