"""Ingest for 10,000 assets while five browsers watch, beside the same with none.

The service is paused while Mosquitto builds up a backlog, so that no publisher competes for the cores.
The browsers run on the same machine, and their work counts against wearline.
"""

import signal
import statistics
import sys
import tempfile
import time
from pathlib import Path

from common import verdict
from ingest import backlog
from playwright.sync_api import Browser

from support import truth
from support.broker import Mosquitto
from support.browser import chromium
from support.needs import eventually
from support.plant import RunningService, Site, alerts
from wearline.models.life.warming import warm_up

ASSETS, MESSAGES, ROUNDS = 10_000, 300_000, 3
PAGES = {"/": "tbody tr", "/asset?name=m7": ".main-svg", "/model": ".main-svg", "/alerts": "table", "/data": ".tile"}
RULE = {"name": "at risk", "measure": "reliability", "below": 0.5}


def rate(service: RunningService, broker: Mosquitto, day: float) -> float:
    before = service.metric("messages_total")
    service.process.send_signal(signal.SIGSTOP)
    backlog(broker, MESSAGES, ASSETS, day)
    service.process.send_signal(signal.SIGCONT)
    began = time.monotonic()
    while service.api("data")["messages"] < before + MESSAGES:
        time.sleep(0.5)
    return MESSAGES / (time.monotonic() - began)


def watched_rate(service: RunningService, broker: Mosquitto, day: float, browser: Browser) -> float:
    pages = [browser.new_context().new_page() for _ in PAGES]
    for page, (route, drawn) in zip(pages, PAGES.items(), strict=True):
        page.goto(service.url + route)
        page.wait_for_selector(drawn, timeout=120_000)
    before = [page.text_content("#clock") for page in pages]
    found = rate(service, broker, day)
    for page, clock in zip(pages, before, strict=True):
        eventually(lambda page=page, clock=clock: page.text_content("#clock") != clock, "the page to follow")
        page.context.close()
    return found


def search_seconds(service: RunningService) -> float:
    """No answer is asked for twice, so none comes from a cache."""
    began = time.monotonic()
    for offset in range(20):
        service.api("assets", search="m", sort="life", offset=50 * offset)
    return (time.monotonic() - began) / 20


def main() -> bool:
    warm_up()
    model = truth.PAPER | {"indicators": {"x": {"edges": truth.PAPER_EDGES}}, "stale_after": 10}
    with tempfile.TemporaryDirectory() as name, chromium() as browser:
        broker = Mosquitto(Path(name))
        broker.start()
        schedule = 'schedule = { every = "10s", clock = "events" }\n'
        plant = Site(Path(name, "plant"), {"m": model}, broker.setting + schedule + alerts(RULE))
        try:
            plant.add([(0, f"m{k}", "normal", "new") for k in range(ASSETS)]).restart()
            service = plant.serve().ready()
            rate(service, broker, 1)
            alone, watched = [], []
            for number in range(ROUNDS):
                # Taking turns at going first evens out the growth of the store.
                for with_browsers in (number % 2, not number % 2):
                    day = 1.01 + (len(alone) + len(watched)) / 100
                    if with_browsers:
                        watched.append(watched_rate(service, broker, day, browser))
                    else:
                        alone.append(rate(service, broker, day))
            seconds = search_seconds(service)
        finally:
            plant.close()
            broker.stop()
    for label, rates in (("nobody watching", alone), ("five browsers", watched)):
        print(f"{label:16}{statistics.mean(rates):8,.0f} messages/s  ({', '.join(f'{r:,.0f}' for r in rates)})")
    print(f"a sorted and searched page of the fleet takes {seconds * 1000:.0f} ms")
    loss = 1 - statistics.mean(watched) / statistics.mean(alone)
    return verdict(f"ingest loses at most 20% of its rate: {loss:.0%}", loss <= 0.2)


if __name__ == "__main__":
    sys.exit(not main())
