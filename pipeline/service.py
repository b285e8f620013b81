"""The running service: one thread takes messages in, one learns and forecasts, one serves HTTP."""

from __future__ import annotations

import logging
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

import uvicorn

from ..connectors.errors import UserError
from ..connectors.store.database import Store, StoreInUse
from ..connectors.subscriber import Broker, Subscriber
from .desk import Desk
from .monitor import Monitor, Tick
from .rebuilds import BackgroundRebuilds
from .remote import Card, RemoteDesk
from .scheduler import Scheduler, wall_time
from .settings import Settings
from .web import build_app

_DEFAULT_ADDRESS = ("127.0.0.1", 8470)
_WAIT_FOR_A_COMMAND_SECONDS = 5.0

log = logging.getLogger(__name__)


class Service:
    """Runs from entering to leaving. `stopping` is set from within if a thread ends unasked."""

    def __init__(
        self, settings: Settings, stopping: threading.Event, on_tick: Callable[[Tick], None] | None = None
    ) -> None:
        self._settings, self._stopping, self._on_tick = settings, stopping, on_tick
        self._subscriber: Subscriber | None = None
        self.crashed = False

    def __enter__(self) -> Self:
        settings = self._settings
        classes = ", ".join(settings.classes)
        if RemoteDesk.find(settings.store):
            raise StoreInUse(settings.store)
        with ExitStack() as stack:
            # By default a busy learner would hold the GIL for 5 ms each time that intake wants it.
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(0.0005)
            self.store = stack.enter_context(Store(settings.store, patience=_WAIT_FOR_A_COMMAND_SECONDS))
            listener = stack.enter_context(_listen(settings.listen))
            host, port = listener.getsockname()[:2]
            self.url = f"http://{f'[{host}]' if ':' in host else host}:{port}"
            rebuilds = BackgroundRebuilds()
            monitor = Monitor(settings, self.store, rebuilds)
            self.desk = Desk(settings, self.store, monitor)
            self.scheduler = Scheduler(monitor, settings.every, self._on_tick)
            if settings.broker:
                client_id = settings.client_id or self.store.client_id
                self._subscriber = Subscriber(
                    Broker(*settings.broker), client_id, self.desk.intake.take_messages, wall_time
                )

            # These are undone in reverse: intake ends first, and the learned state is saved last.
            card = stack.enter_context(Card.posted(settings.store, host, port))
            stack.callback(monitor.save)
            config = uvicorn.Config(
                build_app(self, card.token),
                log_config=None,
                log_level="warning",
                ws="none",
                timeout_graceful_shutdown=3,
            )
            server = uvicorn.Server(config)
            stack.enter_context(
                self._thread("http", lambda: server.run([listener]), lambda: setattr(server, "should_exit", True))
            )
            stack.callback(self.desk.close)
            stack.callback(rebuilds.close)
            stack.enter_context(
                self._thread("scheduler", lambda: self.scheduler.run(self._stopping), self.scheduler.wake)
            )
            if subscriber := self._subscriber:
                stack.enter_context(self._thread("intake", lambda: subscriber.run(self._stopping), lambda: None))
            log.info("Watching %s. Store: %s. API: %s/api/v1/status", classes, settings.store, self.url)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def obstacles(self) -> list[str]:
        """Why the service is not ready."""
        found = {
            "the store cannot be written": not self.desk.intake.can_write,
            "the last tick failed": self.scheduler.failing,
            "not subscribed to the broker": self._subscriber is not None and not self._subscriber.subscribed,
            "stopping": self._stopping.is_set(),
        }
        return [obstacle for obstacle, applies in found.items() if applies]

    @contextmanager
    def _thread(self, name: str, work: Callable[[], None], nudge: Callable[[], None]) -> Iterator[None]:
        def guarded() -> None:
            try:
                work()
            except BaseException:
                log.exception("The %s thread failed", name)
            # The service must never look alive with a part of it gone.
            self.crashed |= not self._stopping.is_set()
            self._stopping.set()

        thread = threading.Thread(target=guarded, name=name)
        thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            nudge()
            thread.join()


def _listen(address: tuple[str, int] | None) -> socket.socket:
    host, port = address or _DEFAULT_ADDRESS
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if address is None:
            return socket.create_server((host, 0))
        raise UserError(f"Cannot listen on {host}:{port}: {error.strerror}. Set another listen under [http].") from None
