"""Figures for Prometheus."""

from __future__ import annotations

import math
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ...connectors.losses import Cause
from ...connectors.times import SECOND
from ..service.service import Service
from ..service.tick_cache import TickCache
from ..settings.alerts import SEVERITIES
from .views.fleet import riskiest


def metric_routes(service: Service) -> APIRouter:
    router, registry = APIRouter(), CollectorRegistry()
    registry.register(_Metrics(service))
    ProcessCollector(registry=registry)

    @router.get("/metrics", summary="Prometheus metrics", response_class=Response)
    def metrics() -> Response:
        tick_cache = service.tick_cache
        forecasts = tick_cache.once("metrics", lambda: generate_latest(_Forecasts(tick_cache)))
        return Response(generate_latest(registry) + forecasts, media_type=CONTENT_TYPE_LATEST)

    return router


class _Metrics(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        intake, scheduler, alerter = self._service.backend.intake, self._service.scheduler, self._service.alerter
        totals = intake.totals
        for name, meaning, count in (
            ("messages", "MQTT messages committed, whether good, bad or repeated", intake.messages),
            ("events", "State events and readings added to the log", totals.states + totals.readings),
            ("repeats", "Events left out because the log already had them", totals.repeats),
            ("rejected", "Messages, items and rows that were rejected", totals.rejected),
            ("ticks", "Ticks run", scheduler.ticks),
            ("ticks_skipped", "Ticks skipped because the one before was still running", scheduler.skipped),
        ):
            yield CounterMetricFamily(f"wearline_{name}", meaning, count)
        left_out = CounterMetricFamily("wearline_left_out", "Values that gave no event", labels=["source", "reason"])
        for label, tally in (pair for decoder in intake.decoders for pair in decoder.tallies.items()):
            for reason, count in dict(tally.left_out).items():
                left_out.add_metric([label, reason], count)
        yield left_out
        waiting = sum(len(delivery_worker.waiting) for delivery_worker in alerter.delivery_workers.values())
        unstored = sum(subscriber.unstored for subscriber in self._service.subscribers)
        settings, obstacles = self._service.settings, self._service.obstacles()
        for name, meaning, value in (
            ("tick_seconds", "How long the last tick took", scheduler.seconds),
            ("tick_interval_seconds", "The time between ticks, as set", settings.every / SECOND),
            ("ready", "1 while /readyz succeeds", not obstacles),
            ("lag_seconds", "From the events of the latest messages to their arrival", intake.lag_seconds),
            ("inbox_messages", "Messages that are acknowledged, and not yet in the store", unstored),
            ("notices_waiting", "Notices in the outbox", waiting),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"wearline_{name}", meaning, value)
        firing = Counter(alert.severity for alert in alerter.alerts.values() if alert.phase == "firing")
        family = GaugeMetricFamily("wearline_alerts_firing", "Open alerts", labels=["severity"])
        for severity in SEVERITIES:
            family.add_metric([severity], firing[severity])
        yield family
        family = GaugeMetricFamily("wearline_obstacle", "1 for each reason why /readyz fails", labels=["reason"])
        for obstacle in obstacles:
            family.add_metric([obstacle], 1)
        yield family
        causes = {loss.cause for loss in self._service.possible_losses()}
        family = GaugeMetricFamily(
            "wearline_possible_loss", "1 while messages may be lost, and for a day after they were", labels=["cause"]
        )
        for cause in Cause:
            family.add_metric([cause], cause in causes)
        yield family
        yield from _disk(settings.store)


def _disk(store: Path) -> Iterator[Metric]:
    # A failing disk must not take the other metrics with it.
    with suppress(OSError):
        free, size = shutil.disk_usage(store.parent).free, store.stat().st_size
        with suppress(FileNotFoundError):  # A checkpoint removes it.
            size += store.with_name(store.name + ".wal").stat().st_size
        yield GaugeMetricFamily("wearline_store_bytes", "The size of the store and its write-ahead log", size)
        yield GaugeMetricFamily("wearline_disk_free_bytes", "The room left on the store's disk", free)


class _Forecasts(Collector):
    def __init__(self, tick_cache: TickCache) -> None:
        self._tick_cache = tick_cache

    def collect(self) -> Iterator[Metric]:
        tick_cache = self._tick_cache
        if tick_cache.tick is None:
            return
        shown = riskiest(tick_cache, tick_cache.settings.assets_in_metrics)
        left_out = sum(len(snapshot.assets) for snapshot in tick_cache.snapshots.values()) - len(shown)
        yield GaugeMetricFamily(
            "wearline_forecast_time_seconds", "When the forecasts hold", tick_cache.tick.time / SECOND
        )
        yield GaugeMetricFamily("wearline_assets_left_out", "Assets beyond the limit of [metrics]", left_out)
        unavailable = GaugeMetricFamily(
            "wearline_class_unavailable", "1 while its model has failed or is being learned", labels=["class"]
        )
        for name in tick_cache.settings.classes:
            unavailable.add_metric([name], name in tick_cache.tick.unavailable)
        yield unavailable

        def gauge(name: str, meaning: str, *more: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"wearline_{name}", meaning, labels=["asset", "class", *more])

        reliability = gauge("reliability", "The probability of being up throughout the horizon", "horizon", "unit")
        availability = gauge("availability", "The probability of being up at its end", "horizon", "unit")
        uptime = gauge("operational_time_seconds", "The expected time up within it", "horizon", "unit")
        life = gauge("remaining_life_seconds", "The median time to the next failure")
        stale = gauge("stale", "1 if expected data have stopped")
        for name, snapshot in tick_cache.snapshots.items():
            table, seconds = snapshot.forecasts.table, snapshot.asset_class.unit / SECOND
            for row in table.loc[table["asset"].isin(list(shown))].to_dict("records"):
                labels = [row["asset"], name, f"{row['horizon']:g}", row["unit"]]
                reliability.add_metric(labels, row["reliability"])
                availability.add_metric(labels, row["availability"])
                uptime.add_metric(labels, row["operational_time"] * seconds)
                if row["horizon"] == snapshot.asset_class.horizons[0]:
                    life.add_metric(labels[:2], math.inf if math.isnan(row["life_p50"]) else row["life_p50"] * seconds)
                    stale.add_metric(labels[:2], row["stale"])
        yield from (reliability, availability, uptime, life, stale)
