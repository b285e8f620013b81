"""The running service: one thread takes messages in, one learns and forecasts, and others tell the world."""

from __future__ import annotations

import logging
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Self

import uvicorn
from starlette.types import ASGIApp

from ...connectors.errors import UserError
from ...connectors.mqtt.publisher import Publisher
from ...connectors.mqtt.subscriber import Subscriber
from ...connectors.store.database import Store, StoreInUse
from ...connectors.store.results import latest_assets
from ..alerts.alerter import Alerter
from ..alerts.delivery import routes
from ..alerts.findings import broker_finding, node_findings
from ..alerts.state_machine import Finding, Verdict
from ..api.local import LocalBackend
from ..api.remote import RemoteBackend, ServiceAddress
from ..backtest.drift_watch import DriftWatch
from ..clock import wall_time
from ..fleet.exporter import Exporter
from ..ingest.inbox import store_leftovers
from ..ingest.losses import Losses, NoticedLoss
from ..ingest.subscriptions import subscribers
from ..learning.pooled_prior import load_priors
from ..learning.rebuild_runner import BackgroundRebuilds
from ..monitoring.monitor import Monitor, Tick
from ..settings.alerts import BROKER, LOSS, SPARKPLUG
from ..settings.http import Http
from ..settings.plant import Settings
from .exports import keep_exporting
from .health_publisher import Health
from .retention import keep_retaining
from .scheduler import Scheduler
from .tick_cache import TickCache
from .traffic import Traffic

_WAIT_FOR_A_COMMAND_SECONDS = 5.0

log = logging.getLogger(__name__)


class Service:
    """Runs from entering to leaving. `stopping` is set from within if a thread ends unasked."""

    def __init__(
        self,
        settings: Settings,
        stopping: threading.Event,
        build_app: Callable[[Service, int, str | None, str], ASGIApp],
        on_tick: Callable[[Tick], None] | None = None,
    ) -> None:
        self.settings, self._stopping, self._build_app, self._on_tick = settings, stopping, build_app, on_tick
        self.subscribers: list[Subscriber] = []
        self.publishers: dict[str, Publisher] = {}
        self._health: Health | None = None
        self._ticked = threading.Event()
        self.started = wall_time()
        self.crashed = False

    def __enter__(self) -> Self:
        settings = self.settings
        # Mistakes in the settings must show before anything is opened.
        token, _ = settings.token(), (settings.receivers, settings.sources, settings.broker)
        load_priors(settings)
        if RemoteBackend.find(settings.store):
            raise StoreInUse(settings.store)
        with ExitStack() as stack:
            # By default a busy learner would hold the GIL for 5 ms each time that intake wants it.
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(0.0005)
            self.store = stack.enter_context(Store(settings.store, patience=_WAIT_FOR_A_COMMAND_SECONDS))
            listener = stack.enter_context(_listen(settings.http))
            port = listener.getsockname()[1]
            self.url = settings.http.site(port)
            store_leftovers(settings, self.store)
            rebuilds = BackgroundRebuilds()
            monitor = Monitor(settings, self.store, rebuilds)
            self._assemble(monitor)

            # These are undone in reverse: intake ends first, and the learned state is saved last.
            address = stack.enter_context(ServiceAddress.posted(settings.store, settings.http.local_host, port))
            stack.callback(monitor.save)
            stack.callback(self.alerter.close)
            self.exporter = Exporter(
                settings,
                self.store,
                lambda: self.tick_cache.tick,
                self._stopping,
                lambda: all(s.subscribed for s in self.subscribers),
            )
            app = self._build_app(self, port, token, address.token)
            server = uvicorn.Server(
                uvicorn.Config(app, log_config=None, log_level="warning", ws="none", timeout_graceful_shutdown=3)
            )
            stack.enter_context(
                self._thread("http", lambda _: server.run([listener]), lambda: setattr(server, "should_exit", True))
            )
            stack.callback(self.backend.close)
            stack.callback(rebuilds.close)
            if settings.export and settings.export.log:
                stack.enter_context(self._thread("log export", partial(self.exporter.run, self._ticked)))
            if settings.export and settings.export.folder:
                stack.enter_context(
                    self._thread("export", partial(keep_exporting, self.store, settings.export, self._ticked))
                )
            if settings.retention:
                stack.enter_context(self._thread("retention", partial(keep_retaining, settings, self.store)))
            if self._health:
                stack.enter_context(self._thread("health", self._health.run, self._health.wake))
            stack.enter_context(self._thread("scheduler", self.scheduler.run, self.scheduler.wake))
            stack.enter_context(self._thread("watch", self._watch))
            for subscriber in self.subscribers:
                stack.enter_context(self._thread("intake", subscriber.run))
            log.info("Watching %s. Store: %s. Dashboard: %s/", ", ".join(settings.classes), settings.store, self.url)
            self._stack = stack.pop_all()
        return self

    def _assemble(self, monitor: Monitor) -> None:
        settings, store = self.settings, self.store
        client_id = (settings.mqtt and settings.mqtt.client_id) or store.client_id
        self.backend = LocalBackend(settings, store, monitor)
        self.tick_cache, self.traffic = TickCache(settings, store), Traffic(settings, store)
        self.drift = DriftWatch(settings, store)
        self.scheduler = Scheduler(monitor, settings.every, self._after_slot)
        self.backend.changed = self.scheduler.wake
        self.losses = Losses(store)
        if (broker := settings.broker) and (mqtt := settings.mqtt):
            self.subscribers = subscribers(settings, broker, store, self.backend.intake, client_id, self.losses)
            first = self.subscribers[0]
            for use in ("alerts", "health"):
                own = Publisher(broker, f"{client_id}-{use}")
                self.publishers[use] = first.publisher if mqtt.single_connection else own
            if mqtt.publish_health:
                self._health = Health(self.publishers["health"], latest_assets(store), lambda: first.subscribed_at)
        receivers = routes(settings, client_id, self.url, self.publishers.get("alerts"))
        self.alerter = Alerter(settings, store, receivers, self.url)

    def possible_losses(self) -> list[NoticedLoss]:
        return self.losses.current(risk for subscriber in self.subscribers for risk in subscriber.risks)

    @property
    def subscriber(self) -> Subscriber | None:
        """The one that stands for the broker: any that is in trouble."""
        return min(
            self.subscribers, key=lambda subscriber: (subscriber.subscribed, not subscriber.problem), default=None
        )

    def _after_slot(self, tick: Tick | None, began: int) -> None:
        try:
            # Also without news: the subscription may have caught up, or an alert may have left the shelf.
            if latest := tick or self.tick_cache.tick:
                caught_up = [subscriber.caught_up_at for subscriber in self.subscribers]
                self.alerter.judge(latest, listening=all(time is not None and time <= began for time in caught_up))
        finally:
            if tick:
                self._show(tick)
        if latest := self.tick_cache.tick:
            try:
                now = latest.time
                self.alerter.judge_drift(self.drift.check(now), now, self.drift.unscored(now))
            except Exception:
                # The forecasts stand without it, so the service stays ready.
                log.exception("The check for drift failed")

    def _show(self, tick: Tick) -> None:
        self.tick_cache = self.tick_cache.following(tick)
        if tick.snapshots or not tick.unavailable:
            self._ticked.set()
        if self._health:
            self._health.offer(tick)
        if self._on_tick:
            self._on_tick(tick)

    def _watch(self, stop: threading.Event) -> None:
        """What cannot wait for a tick."""
        while not stop.wait(0.5):
            self.traffic.sample(self.backend.intake.messages)
            if not self.store.can_write:
                self.store.probe()
            try:
                self._judge_itself(wall_time())
            except Exception as error:
                log.error("Cannot store the alerts on the service itself, and will try again: %s", error)
                stop.wait(10)

    def _judge_itself(self, now: int) -> None:
        alerter = self.alerter
        alerter.judge_service(BROKER, [broker_finding(self.subscriber)], now)
        alerter.judge_service(SPARKPLUG, node_findings(self.backend.intake.decoders, alerter.alerts), now)
        self.losses.announce(
            lambda texts: alerter.judge_service(LOSS, [Finding(Verdict.BREACH, text) for text in texts], now)
        )

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def obstacles(self) -> list[str]:
        """Why the service is not ready."""
        found = {
            "the store cannot be written": not self.store.can_write or any(s.stuck for s in self.subscribers),
            "the last tick failed": self.scheduler.failing,
            "not subscribed to the broker": self.subscriber is not None and not self.subscriber.subscribed,
            "stopping": self._stopping.is_set(),
        }
        return [obstacle for obstacle, applies in found.items() if applies]

    @contextmanager
    def _thread(
        self, name: str, work: Callable[[threading.Event], None], nudge: Callable[[], None] = lambda: None
    ) -> Iterator[None]:
        def guarded() -> None:
            try:
                work(self._stopping)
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


def _listen(http: Http) -> socket.socket:
    host, port = http.address
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if http.listen is None:
            return socket.create_server((host, 0))
        raise UserError(f"Cannot listen on {host}:{port}: {error.strerror}. Set another listen under [http].") from None
