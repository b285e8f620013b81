"""The state of the service as a whole."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from ....connectors.times import SECOND, format_time
from ....models.kernel import graph
from ...alerts.findings import describe
from ...clock import wall_time
from ...service.service import Service
from ...service.traffic import silent
from ...settings.plant import Settings
from ...text import counted, roughly

_PERIODS_UNTIL_OVERDUE = 3
_LEAST_OVERDUE = 120 * SECOND


def plant(settings: Settings) -> dict[str, Any]:
    rules = defaultdict(list)
    for rule in settings.rules:
        unit = settings.classes[rule.asset_class].unit_name if rule.asset_class else "s"
        rules[rule.name, rule.severity, describe(rule, unit)] += filter(None, [rule.asset_class])
    return {
        "name": settings.path.stem,
        "timezone": str(settings.zone),
        "clock": "wall" if settings.wall_clock else "events",
        "every_seconds": settings.every / SECOND,
        "classes": [
            {
                "name": c.name,
                "assets": c.patterns,
                "states": c.kernel.states,
                "down": c.kernel.down,
                "first_state": c.kernel.states[graph(c.kernel).first_state],
                "indicators": [signal.name for signal in c.signals],
                "learn": c.learn,
                "unit": c.unit_name,
                "horizons": c.horizons,
            }
            for c in settings.classes.values()
        ],
        "rules": [{"name": n, "severity": s, "text": text, "classes": names} for (n, s, text), names in rules.items()],
    }


def pulse(service: Service) -> dict[str, Any]:
    tick_cache, alerter, settings = service.tick_cache, service.alerter, service.settings
    troubles = [f"Not ready: {obstacle}." for obstacle in service.obstacles()]
    if tick := tick_cache.tick:
        troubles += [f"No forecasts for {name}: {why}." for name, why in tick.unavailable.items()]
        watched = {rule.asset_class for rule in settings.rules if rule.needs_a_life}
        guessed = [name for name, snapshot in tick.snapshots.items() if snapshot.groundless and name in watched]
        troubles += [
            f"{name} raises no forecast alerts until it has seen a failure or is given a scale." for name in guessed
        ]
        age = wall_time() - tick.time
        if settings.wall_clock and age > max(_PERIODS_UNTIL_OVERDUE * settings.every, _LEAST_OVERDUE):
            troubles.append(f"The forecasts are {roughly(age)} old.")
    if settings.wall_clock and (ahead := service.backend.intake.ahead) and ahead[1] > wall_time():
        early = roughly(ahead[1] - wall_time())
        troubles.append(f"{ahead[0]} dates its events {early} ahead. They count only from then on: check its clock.")
    if failing := sum(bool(delivery_worker.problem) for delivery_worker in alerter.delivery_workers.values()):
        troubles.append(f"Notices cannot be delivered to {counted(failing, 'receiver')}.")
    return {
        "revision": f"{service.started}-{tick_cache.number}-{alerter.revision}",
        "started": format_time(service.started),
        "time": tick_cache.tick and format_time(tick_cache.tick.time),
        "alerts_unhandled": sum(alert.phase == "firing" and not alert.handled for alert in alerter.alerts.values()),
        "troubles": troubles,
    }


def data(service: Service) -> dict[str, Any]:
    tick_cache, intake, subscriber = service.tick_cache, service.backend.intake, service.subscriber
    held_back = dict.fromkeys(note for publisher in service.publishers.values() for note in publisher.notes)
    return service.traffic.rates(intake.messages) | {
        "empty": service.store.last_arrival == 0,
        "broker": subscriber
        and {
            "host": subscriber.broker.host,
            "port": subscriber.broker.port,
            "subscribed": subscriber.subscribed,
            "problem": subscriber.problem,
        },
        "losses": [
            {"time": format_time(loss.time), "cause": loss.cause, "text": loss.text}
            for loss in service.possible_losses()
        ],
        "messages": intake.messages,
        "last_message": intake.last_message and format_time(intake.last_message),
        "lag_seconds": intake.lag_seconds,
        "tick_seconds": service.scheduler.seconds,
        "silent": tick_cache.once("silent", lambda: silent(tick_cache)),
        "sources": [
            {"name": label, **vars(tally), "left_out": dict(tally.left_out)}
            for decoder in intake.decoders
            for label, tally in decoder.tallies.items()
        ],
        "unknown": service.traffic.unknown(),
        "receivers": [
            {
                "label": delivery_worker.route.label,
                "waiting": len(delivery_worker.waiting),
                "problem": delivery_worker.problem,
            }
            for delivery_worker in service.alerter.delivery_workers.values()
        ],
        "notes": [*(tick_cache.tick.notes if tick_cache.tick else ()), *held_back],
    }
