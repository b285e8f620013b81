import getpass
import json
import os
import shutil
import socket
import subprocess

import paho.mqtt.client as paho

from .needs import eventually, free_port, need


class Mosquitto:
    """A real broker on a free loopback port, which keeps its sessions over a restart unless `as_installed`."""

    def __init__(self, folder, more="", *, as_installed=False):
        self.program = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
        need(self.program, "Mosquitto")
        self.port, self.process, self.config = free_port(), None, folder / "mosquitto.conf"
        keeping = f"max_queued_messages 1000000\npersistence true\npersistence_location {folder}/\n"
        self.config.write_text(
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\nuser {getpass.getuser()}\n"
            + (more if as_installed else keeping + more)
        )
        self._listeners = []
        self.setting = f'mqtt.url = "mqtt://127.0.0.1:{self.port}"\n'

    def start(self):
        self.process = subprocess.Popen([self.program, "-c", self.config], stderr=subprocess.DEVNULL)
        eventually(self._listening, "Mosquitto")

    def stop(self):
        for client in self._listeners:
            client.disconnect()
            client.loop_stop()
        self.process.terminate()
        self.process.wait()

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def listen(self, pattern, read=json.loads):
        """A list that fills with pairs of topic and payload."""
        heard, subscribed = [], []
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = lambda _c, _d, m: heard.append((m.topic, m.payload and read(m.payload)))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", self.port)
        client.subscribe(pattern, qos=1)
        client.loop_start()
        self._listeners.append(client)
        eventually(lambda: subscribed, "the subscription")
        return heard

    def publish(self, messages, retain=False):
        """Pairs of asset and payload."""
        self.send(((f"wearline/in/{asset}", payload) for asset, payload in messages), retain)

    def send(self, messages, retain=False):
        """Pairs of topic and payload. Returns when the broker has accepted all."""
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        for topic, payload in messages:
            body = payload if isinstance(payload, bytes) else json.dumps(payload)
            last = client.publish(topic, body, qos=1, retain=retain)
        last.wait_for_publish(60)
        client.disconnect()
        client.loop_stop()
