"""Classes, states and transitions as history files suggest them."""

from __future__ import annotations

import glob
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any

from ....connectors.errors import UserError
from ....connectors.events import Batch, Rules
from ....connectors.files.reading import read_file
from ....connectors.limits import Limits
from ....connectors.times import DAY, UNITS
from ...clock import wall_time
from ...settings.files import recipe_for
from ...settings.toml_files import value
from .template import Proposal

_DOWN_WORDS = re.compile(r"fail|fault|down|broke|dead|error|repair|outage|stop|trip|poor|defe[ck]t", re.IGNORECASE)
_MOST_CLASSES = 12
# A state that lasts under this share of the longest one looks like a repair.
_BRIEF = 0.15
# Between inspections, a rare jump over a grade is more likely two moves than a move of its own.
_RARE = 0.25


@dataclass
class _Kind:
    """The assets whose names begin alike."""

    events: dict[str, list[tuple[int, str | None, str]]] = field(default_factory=lambda: defaultdict(list))
    indicators: dict[str, None] = field(default_factory=dict)


def propose(files: list[Path], overrides: dict[str, Any]) -> list[Proposal]:
    events: dict[str, list[tuple[int, str | None, str]]] = defaultdict(list)
    signals: dict[str, dict[str, None]] = defaultdict(dict)
    for batch in _batches(files, overrides):
        columns = (batch.states.get(name, ()) for name in ("asset", "time", "state", "kind"))
        for asset, time, state, kind in zip(*columns, strict=True):
            events[asset].append((int(time), state, kind))
        pairs = zip(batch.readings.get("asset", ()), batch.readings.get("indicator", ()), strict=True)
        for asset, indicator in dict.fromkeys(pairs):
            signals[asset][indicator] = None
    if not (assets := [*events, *signals]):
        raise UserError(
            f"No row of {files[0]} could be read. `wearline init` alone writes settings, and `import` says why."
        )
    prefixes = {asset: match[0] if (match := re.match(r"[^\W\d_]+[-_. ]?", asset)) else "" for asset in assets}
    if "" in prefixes.values() or len(set(prefixes.values())) > min(_MOST_CLASSES, max(1, len(prefixes) // 2)):
        prefixes = dict.fromkeys(prefixes, "")
    kinds: dict[str, _Kind] = defaultdict(_Kind)
    for asset, prefix in prefixes.items():
        kinds[prefix].events[asset] = sorted(events[asset], key=lambda event: event[0])
        kinds[prefix].indicators |= signals[asset]
    names = Counter(prefix.strip("-_. ") for prefix in kinds)
    # The first class that matches wins, so the longer prefixes come first.
    return [
        _proposal(prefix.strip("-_. ") if names[prefix.strip("-_. ")] == 1 else prefix, prefix, kinds[prefix])
        for prefix in sorted(kinds, key=lambda prefix: (-len(prefix), prefix))
    ]


def _batches(files: list[Path], overrides: dict[str, Any]) -> Iterator[Batch]:
    rules = Rules(UTC, lambda _: None)
    for path in files:
        recipe = recipe_for(str(path), [], overrides)
        for part in read_file(path, str(path), recipe, rules, wall_time(), Limits().file_bytes):
            yield part.batch


def _proposal(name: str, prefix: str, kind: _Kind) -> Proposal:
    moves: Counter[tuple[str, str]] = Counter()
    exact, renewing, changed = set(), set(), set()
    stays: dict[str, list[int]] = defaultdict(list)
    ranks: dict[str, list[int]] = defaultdict(list)
    for history in kind.events.values():
        visits = [
            event for k, event in enumerate(history) if not k or event[1] != history[k - 1][1] or event[2] == "new"
        ]
        for rank, state in enumerate(dict.fromkeys(state for _, state, _ in visits if state)):
            ranks[state].append(rank)
        changed |= {state for _, state, how in history if how == "change"}
        for (began, source, _), (ended, target, how) in pairwise(visits):
            if source and target and source != target and how != "removed":
                stays[source].append(ended - began)
                (renewing if how == "new" else exact if how == "change" else set()).add((source, target))
                moves[source, target] += 1
    states = sorted(ranks, key=lambda state: sum(ranks[state]) / len(ranks[state])) or ["running"]
    if not changed:
        # Inspections find assets at any grade, but over time they drain from the best to the worst.
        states.sort(key=lambda state: _net_inflow(state, moves))
    down = _down_states(states, stays)
    if not down:
        down = ["failed" if "failed" not in states else "failed for good"]
        moves[states[-1], down[0]] = 1
    states = [state for state in states if state not in down] + down
    for move in list(moves):
        planned = move in renewing and move not in exact and move[0] not in down
        if planned or (move not in exact | renewing and _skips_a_grade(move, moves, states)):
            del moves[move]
    if not any(target in down for _, target in moves):
        moves[states[-len(down) - 1], down[0]] = 1

    if changed or not stays:
        announced = "# announced = {}  # these were reported as changes. Use this line if none is ever missed."
        announced = announced.format(value([state for state in states if state in changed or state in down]))
    else:
        announced = "announced = []  # the files hold only inspections"
    times = [time for history in kind.events.values() for time, _, _ in history]
    span = max(times, default=0) - min(times, default=0)
    typical = max((median(lengths) for lengths in stays.values()), default=span or 100 * DAY)
    unit, horizons = (
        ("y", [1, 5]) if typical > 3 * UNITS["y"] else ("h", [1, 8]) if typical < 2 * DAY else ("d", [7, 30])
    )
    return Proposal(
        name=name or "machine",
        assets=[glob.escape(prefix) + "*"],
        states=states,
        down=down,
        down_note="a guess: check that these are the states in which the asset does not work",
        unit=unit,
        horizons=horizons,
        transitions=[
            {"from": source, "to": target, "renews": ((source, target) in renewing and source in down) or None}
            for source, target in sorted(moves, key=lambda move: [states.index(state) for state in move])
        ],
        announced=announced,
        indicators=list(kind.indicators),
    )


def _net_inflow(state: str, moves: Counter[tuple[str, str]]) -> float:
    out, into = (sum(count for move, count in moves.items() if move[end] == state) for end in (0, 1))
    return (into - out) / max(into + out, 1)


def _down_states(states: list[str], stays: dict[str, list[int]]) -> list[str]:
    """Those named like a failure, or else those that are brief or never left. The first state is always up."""
    means = {state: sum(lengths) / len(lengths) for state, lengths in stays.items()}
    named = [state for state in states if _DOWN_WORDS.search(state)]
    if named:
        return named[1:] if len(named) == len(states) else named
    brief = [state for state in states if means.get(state, 0) < _BRIEF * max(means.values(), default=0)]
    return brief or states[1:][-1:]


def _skips_a_grade(move: tuple[str, str], moves: Counter[tuple[str, str]], states: list[str]) -> bool:
    source, target = move
    ways = (min(moves[source, middle], moves[middle, target]) for middle in states if middle not in move)
    return moves[move] < _RARE * max(ways, default=0)
