"""The state of the service as a whole."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ....connectors.times import SECOND, format_time
from ....models.kernel import graph
from ...alerts.findings import describe, gone_silent, unread_signals
from ...clock import wall_time
from ...service.service import Service
from ...service.tick_cache import TickCache
from ...settings.plant import Settings
from ...text import counted, roughly
from .. import schemas

_PERIODS_UNTIL_OVERDUE = 3
_LEAST_OVERDUE = 120 * SECOND
_LISTED = 100


def plant(settings: Settings) -> schemas.Plant:
    rules = defaultdict(list)
    for rule in settings.rules:
        unit = settings.classes[rule.asset_class].unit_name if rule.asset_class else "s"
        rules[rule.name, rule.severity, describe(rule, unit)] += filter(None, [rule.asset_class])
    return schemas.Plant(
        name=settings.path.stem,
        timezone=str(settings.zone),
        clock="wall" if settings.wall_clock else "events",
        every_seconds=settings.every / SECOND,
        classes=[
            schemas.AssetClass(
                name=own.name,
                assets=list(own.patterns),
                states=list(own.kernel.states),
                down=list(own.kernel.down),
                first_state=own.kernel.states[graph(own.kernel).first_state],
                learn=own.learn,
                indicators=[signal.name for signal in own.signals],
                unit=own.unit_name,
                horizons=list(own.horizons),
            )
            for own in settings.classes.values()
        ],
        rules=[
            schemas.Rule(name=name, classes=classes, severity=severity, text=text)
            for (name, severity, text), classes in rules.items()
        ],
    )


def pulse(service: Service) -> schemas.Pulse:
    tick_cache, alerter, settings = service.tick_cache, service.alerter, service.settings
    troubles = [f"Not ready: {obstacle}." for obstacle in service.obstacles()]
    if tick := tick_cache.tick:
        troubles += [f"No forecasts for {name}: {why}." for name, why in tick.unavailable.items()]
        watched = {rule.asset_class for rule in settings.rules if rule.needs_a_life}
        troubles += [
            f"{name} raises no forecast alerts until it has seen a failure, or is given a scale or fails_at."
            for name, snapshot in tick.snapshots.items()
            if name in watched and snapshot.groundless.all() and not snapshot.asset_class.fails_at
        ]
        troubles += unread_signals(settings.rules, tick)
        age = wall_time() - tick.time
        if settings.wall_clock and age > max(_PERIODS_UNTIL_OVERDUE * settings.every, _LEAST_OVERDUE):
            troubles.append(f"The forecasts are {roughly(age)} old.")
    if settings.wall_clock and (ahead := service.backend.intake.ahead) and ahead[1] > wall_time():
        early = roughly(ahead[1] - wall_time())
        troubles.append(f"{ahead[0]} dates its events {early} ahead. They count only from then on: check its clock.")
    if failing := sum(bool(delivery_worker.problem) for delivery_worker in alerter.delivery_workers.values()):
        troubles.append(f"Notices cannot be delivered to {counted(failing, 'receiver')}.")
    return schemas.Pulse(
        revision=f"{service.started}-{tick_cache.number}-{alerter.revision}",
        started=format_time(service.started),
        time=format_time(tick.time) if tick else None,
        alerts_unhandled=sum(alert.phase == "firing" and not alert.handled for alert in alerter.alerts.values()),
        troubles=troubles,
    )


def data(service: Service) -> schemas.Data:
    tick_cache, intake, broker = service.tick_cache, service.backend.intake, None
    if subscriber := service.subscriber:
        host, port = subscriber.broker.host, subscriber.broker.port
        broker = schemas.Broker(host=host, port=port, subscribed=subscriber.subscribed, problem=subscriber.problem)
    held_back = dict.fromkeys(note for publisher in service.publishers.values() for note in publisher.notes)
    unknown = service.traffic.unknown()
    latest_unknown = [
        schemas.UnknownAsset(asset=asset, events=events, last_seen=format_time(last_seen))
        for asset, events, last_seen in unknown[:_LISTED]
    ]
    return schemas.Data(
        empty=service.store.last_arrival == 0,
        broker=broker,
        losses=[
            schemas.Loss(time=format_time(loss.time), cause=loss.cause, text=loss.text)
            for loss in service.possible_losses()
        ],
        messages=intake.messages,
        messages_a_second=service.traffic.rate(intake.messages),
        recent_rates=service.traffic.recent_rates(),
        last_message=format_time(intake.last_message) if intake.last_message else None,
        lag_seconds=None if (lag := intake.lag_seconds) is None else float(lag),
        tick_seconds=service.scheduler.seconds,
        sources=[
            schemas.Source(
                name=label, messages=own.messages, events=own.events, rejected=own.rejected, left_out=dict(own.left_out)
            )
            for decoder in intake.decoders
            for label, own in decoder.tallies.items()
        ],
        silent=tick_cache.once("silent", lambda: silent_assets(tick_cache)),
        unknown=schemas.Page(len(unknown), latest_unknown),
        receivers=[
            schemas.Receiver(label=worker.route.label, waiting=len(worker.waiting), problem=worker.problem)
            for worker in service.alerter.delivery_workers.values()
        ],
        notes=[*(tick_cache.tick.notes if tick_cache.tick else ()), *held_back],
    )


def silent_assets(tick_cache: TickCache) -> schemas.Page[schemas.SilentAsset]:
    """List the assets that the alert `gone silent` would name, the latest first."""
    found = []
    for name, snapshot in tick_cache.snapshots.items():
        assets, last_seen = list(snapshot.assets), snapshot.silence[2] * snapshot.asset_class.unit
        found += [
            (round(float(last_seen[k])), assets[k], name, snapshot.position.time)
            for k in np.flatnonzero(gone_silent(snapshot))
        ]
    items = [
        schemas.SilentAsset(
            asset=asset, asset_class=name, last_seen=format_time(seen), data_age_seconds=(now - seen) / SECOND
        )
        for seen, asset, name, now in sorted(found, reverse=True)[:_LISTED]
    ]
    return schemas.Page(len(found), items)
