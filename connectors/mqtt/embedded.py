"""An MQTT broker inside this process, for the demo. It keeps nothing and redelivers nothing."""

from __future__ import annotations

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from amqtt.broker import Broker as Server

from .broker import Broker


@contextmanager
def embedded_broker() -> Iterator[Broker]:
    """A broker on a free port of 127.0.0.1."""
    for name in ("amqtt", "transitions", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = Broker(*probe.getsockname())

    async def start() -> Server:
        server = Server(
            {
                "listeners": {"default": {"type": "tcp", "bind": str(address)}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
        await server.start()
        return server

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="broker", daemon=True)
    thread.start()
    try:
        server = asyncio.run_coroutine_threadsafe(start(), loop).result()
        try:
            yield address
        finally:
            with suppress(TimeoutError):
                asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(timeout=3)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join(3)
