"""Plants that export, and the fleet's work done in this process."""

import threading

import pytest

from wearline.connectors.exchange.reading import find_exports
from wearline.models.numerics.workers import Workers
from wearline.pipeline.fleet.exporter import Exporter
from wearline.pipeline.fleet.inventory import Inventory
from wearline.pipeline.fleet.source import Fleet
from wearline.pipeline.settings.toml_files import value


def member(name, log="log", prior=None, **share):
    """The top of a plant's settings."""
    top = f"fleet = {value({'plant': name, 'prior': prior and str(prior)})}\nexport.log = {value(str(log))}\n"
    return top + (f"share = {value(share)}\n" if share else "")


def export(site):
    """Without statistics, which would take a fit."""
    return Exporter(site.settings, site.store, lambda: None, threading.Event()).export()


def exported(site):
    export(site)
    return site


def fleet_of(*sites, classes=None):
    exports = find_exports([site.settings.export.log for site in sites])
    return Fleet(Inventory.take(exports, classes or sites[0].settings.classes, Workers(), 4), Workers(), map)


def renamed(events, plant):
    return [(time, f"{plant}/{asset}", *rest) for time, asset, *rest in events]


def assert_same(found, expected, tolerance=1e-6, where="result"):
    """Sums over other groups round differently, and nothing else may differ."""
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), where
        for key in expected:
            assert_same(found[key], expected[key], tolerance, f"{where}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for k, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, tolerance, f"{where}[{k}]")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=tolerance, abs=tolerance), where
    else:
        assert found == expected, where
