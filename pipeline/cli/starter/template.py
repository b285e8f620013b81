"""The text of a commented plant.toml."""

from __future__ import annotations

import glob
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...settings.toml_files import key, long_list, value

_TOP = """\
store = {store}  # relative to this file
timezone = "UTC"  # for times without an offset, such as "Europe/Berlin"

# Without [mqtt], wearline works on imported history alone.
{off}[mqtt]
{off}url = "mqtt://127.0.0.1:1883"  # it listens on wearline/in/ASSET

[http]
listen = "127.0.0.1:8470"  # the dashboard and the API

[schedule]
every = "1m"  # how often forecasts are stored
# clock = "events"  # now is the latest event's time. The default is "wall" with [mqtt], else "events".
"""

_CLASS = """
# Assets of one kind share one model.
[classes.{name}]
assets = {assets}
states = {states}
down = {down}  # {down_note}
unit = {unit}  # s, min, h, d or y: the unit of horizons, scales and results
horizons = {horizons}  # how far ahead to forecast
# Wearline chooses each law, unless you name one: law = "weibull". Add scale = … as a first guess,
# clock = "age" if the rate depends on the asset's age, and renews = true if the move starts a new life.
transitions = {transitions}
# States whose entry and exit are always reported when they happen. Then silence is evidence.
{announced}
# If an inspection can be wrong, the wrong grades of each true state. Their chances are learned.
# misclassification = {{ good = ["worn"], worn = ["good"] }}
# What you know beforehand, when it is switched off, and what it costs:
# prior = {{ life = "2y", failures = 3 }}
# off = {{ signal = "speed", below = 5 }}
# costs = {{ replacement = 1000, failure = 8000, downtime = 500 }}
# The level of a signal at which it fails or must be stopped. With it, a trend forecasts before any failure is seen.
# fails_at.{signal} = {{ above = 7.1 }}  # or below, in the signal's own unit
# Signals that tell of the state. With none listed, all are used. With {{}} the bands are learned.
# Or give them: {{ edges = [2.8, 4.5] }}
{indicators}
"""


_ALERT = """
# To be told when a forecast turns bad. `wearline alerts replay` shows what a rule would have done.
# [[alerts]]
# name = "may fail soon"
# measure = "reliability"  # at each class's shortest horizon
# below = 0.90
# clear = 0.95
# notify = ["json://127.0.0.1:9000/hook"]  # any Apprise address: mail, chat or a webhook
"""


@dataclass
class Proposal:
    """One class of assets, as it is proposed."""

    name: str = "pump"
    assets: list[str] = field(default_factory=lambda: ["pump-*"])
    states: list[str] = field(default_factory=lambda: ["good", "worn", "failed"])
    down: list[str] = field(default_factory=lambda: ["failed"])
    down_note: str = "the states in which the asset does not work"
    unit: str = "d"
    horizons: list[int] = field(default_factory=lambda: [7, 30])
    transitions: list[dict[str, Any]] = field(
        default_factory=lambda: [
            {"from": "good", "to": "worn"},
            {"from": "worn", "to": "failed"},
            {"from": "failed", "to": "good", "renews": True},
        ]
    )
    announced: str = '# announced = ["failed"]  # the default is the down states'
    indicators: list[str] = field(default_factory=lambda: ["vibration"])

    def text(self) -> str:
        plain = {name: value(getattr(self, name)) for name in ("assets", "states", "down", "unit", "horizons")}
        signals = "\n".join(f"indicators.{key(name)} = {{}}" for name in self.indicators)
        return _CLASS.format(
            name=key(self.name),
            down_note=self.down_note,
            transitions=long_list(self.transitions),
            announced=self.announced,
            signal=key(self.indicators[0]) if self.indicators else "vibration",
            indicators=signals or "# indicators.vibration = {}",
            **plain,
        )


def _files_tables(files: list[Path], overrides: dict[str, Any]) -> str:
    """The options that `init` was given, so that `import` needs none."""
    if not overrides:
        return ""
    options = "".join(f"{name} = {value(setting)}\n" for name, setting in overrides.items())
    patterns = dict.fromkeys(glob.escape(path.name) for path in files) or ["*"]
    tables = (f"\n[[files]]\nmatch = {value(pattern)}\n{options}" for pattern in patterns)
    return "\n# How `wearline import` reads these files. In match, * stands for any text." + "".join(tables)


def starter_text(store: str, proposals: list[Proposal], files: list[Path], overrides: dict[str, Any]) -> str:
    top = _TOP.format(store=value(store), off="# " if files else "")
    return top + "".join(proposal.text() for proposal in proposals) + _files_tables(files, overrides) + _ALERT
