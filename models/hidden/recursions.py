"""The forward and backward recursions, compiled.

They share one file because numba's cache does not notice a change in a function that is called from another file.
"""

from __future__ import annotations

import math

import numpy as np

from ..data.history import CHANGE, INSPECTION, NEW, READING, REMOVAL
from ..numerics.arrays import Array
from ..numerics.compiling import Records, compiled, entry_point
from ..statistics import AGE, CELL_BITS, CELLS, SOJOURN
from .schedule import BEFORE_RECORD
from .trellis import CENSORED, NOWHERE, SLOTS, Accumulators, Tables, Trellis

FORBIDDEN = -1
"""In `flags`. A positive flag is the number of an indicator with an impossible reading, plus one."""
MOST_CELLS = 1 << 14
"""No node adds more than twice this many vertices."""
BLOCK = 4096
"""The tape is smoothed and wound back after this many nodes at the latest."""

_ONE = 1023 << 52
_PER_BIT = 2.0 ** (CELL_BITS - 52)
_MOST_JUMPS = 12


@compiled
def _position(x: float) -> float:
    """The cell of a time in units of the origin, plus how far into it. A float's bits give both."""
    if x < 1.0:
        return max(x, 0.0)
    return min(1.0 + float(np.float64(x).view(np.int64) - _ONE) * _PER_BIT, CELLS - 1e-9)


@compiled
def _hazard(hazards: Array, move: int, start: float, stop: float) -> float:
    a, b = int(start), int(stop)
    first = hazards[move, a + 1] - hazards[move, a]
    if a == b:
        return first * (stop - start)
    last = hazards[move, b + 1] - hazards[move, b]
    return hazards[move, b] - hazards[move, a] + last * (stop - b) - first * (start - a)


@compiled
def _append(vertices: Records, cursor: Records, state: int, pace: int, entry: float, birth: float, mass: float) -> int:
    index = cursor["end"]
    cursor["end"] += 1
    v = vertices[index]
    v["state"], v["pace"], v["entry"], v["birth"], v["inflow"], v["mass"] = (state, pace, entry, birth, mass, mass)
    v["layer"], v["next"], v["first_edge"], v["last_edge"], v["span"], v["kept"] = 0, NOWHERE, 0, 0, 0.0, 0.0
    return index


@compiled
def _pour(
    vertices: Records,
    slots: Array,
    cursor: Records,
    key: int,
    state: int,
    pace: int,
    entry: float,
    birth: float,
    mass: float,
) -> int:
    """Add mass to this round's vertex with that key. Its times are the means of what it has received."""
    key = (key << 4) + pace
    slot = (key * 2654435761 >> 12) & (SLOTS - 1)
    while slots[slot, 0] == cursor["stamp"]:
        v = vertices[slots[slot, 1]]
        if v["key"] == key:
            v["inflow"] += mass
            v["mass"] = v["inflow"]
            share = mass / v["inflow"]
            v["entry"] += (entry - v["entry"]) * share
            v["birth"] += (birth - v["birth"]) * share
            return slots[slot, 1]
        slot = (slot + 1) & (SLOTS - 1)
    index = _append(vertices, cursor, state, pace, entry, birth, mass)
    slots[slot, 0], slots[slot, 1], vertices[index]["key"] = cursor["stamp"], index, key
    return index


@compiled
def _key(state: int, stay: int, age: float, merging: int) -> int:
    return ((state << 12) + stay << 12) + (int(_position(age)) >> merging if merging >= 0 else 0)


@compiled
def _branch(
    tables: Tables,
    trellis: Trellis,
    v: Records,
    m: int,
    key: int,
    entry: float,
    birth: float,
    mass: float,
    hazard: float,
    fresh: bool,
) -> None:
    """Send mass from a vertex along move m. A `fresh` life draws its pace."""
    cursor = trellis.cursor[0]
    for pace in range(0 if fresh else v["pace"], len(tables.pace_weights) if fresh else v["pace"] + 1):
        edge = trellis.edges[cursor["edges"]]
        cursor["edges"] += 1
        edge["move"], edge["mass"], edge["hazard"] = m, mass * (tables.pace_weights[pace] if fresh else 1.0), hazard
        edge["target"] = _pour(
            trellis.vertices, trellis.slots, cursor, key, tables.moves[m]["target"], pace, entry, birth, edge["mass"]
        )


@compiled
def _advance(tables: Tables, trellis: Trellis, start: float, stop: float, mode: int) -> None:
    """Let time pass. Mass that would have made a reported move is dropped."""
    vertices, slots, cursor = trellis.vertices, trellis.slots, trellis.cursor[0]
    steps = trellis.scratch[0]
    low, high = cursor["low"], cursor["high"]
    coarser = (high - low) // (MOST_CELLS // 8)
    age_merging = tables.age_merging + (coarser if tables.age_merging >= 0 else 0)
    cursor["stamp"] += 1
    index = low
    while index < cursor["end"]:
        v = vertices[index]
        layer = v["layer"] if index >= high else 0
        index += 1
        if v["mass"] <= 0:
            continue
        v["start"] = v["entry"] if layer else start
        v["span"] = stop - v["start"]
        state = tables.states[v["state"]]
        scale = tables.scales[state["down"], v["pace"]]
        stay_from, stay_to = (_position((v["start"] - v["entry"]) * scale), _position((stop - v["entry"]) * scale))
        age_from, age_to = (_position((v["start"] - v["birth"]) * scale), _position((stop - v["birth"]) * scale))
        total = 0.0
        for m in range(state["first_move"], state["last_move"]):
            move = tables.moves[m]
            a, b = (age_from, age_to) if move["on_age"] else (stay_from, stay_to)
            steps[m] = max(_hazard(tables.hazards, move["number"], a, b), 0.0)
            total += steps[m]
        staying = math.exp(-min(total, 300.0))
        leaving = 1 - staying if total > 1e-5 else total * (1 - total / 2)
        # The mean share of the step that is lived by those who leave in it.
        v["lived"] = 1 / total - staying / leaving if total > 1e-3 else 0.5 - total / 12
        v["kept"] = v["mass"] * staying
        leaving *= v["mass"]
        if layer >= 2 and (layer >= _MOST_JUMPS or leaving < 1e-7):
            continue
        if cursor["end"] - high > MOST_CELLS // 2:
            continue
        when = v["start"] + v["lived"] * v["span"]
        v["first_edge"] = cursor["edges"]
        for m in range(state["first_move"], state["last_move"]):
            move = tables.moves[m]
            mass = leaving * steps[m] / total
            if mass > 0 and move["modes"] >> mode & 1:
                birth = when if move["renews"] else v["birth"]
                key = _key(move["target"], layer, (stop - birth) * tables.per_origin, age_merging)
                _branch(tables, trellis, v, m, key, when, birth, mass, steps[m], move["renews"] != 0)
        v["last_edge"] = cursor["edges"]
        for e in range(v["first_edge"], v["last_edge"]):
            vertices[trellis.edges[e]["target"]]["layer"] = layer + 1

    end, scale = cursor["end"], tables.per_origin
    cursor["stamp"] += 1
    for index in range(low, end):
        v = vertices[index]
        if v["kept"] > 0:
            # A state that is all but ruled out is not worth many cells.
            unlikely = 0 < trellis.scratch[1, v["state"]] < max(1e-12, tables.negligible / 100)
            merging = tables.states[v["state"]]["merging"] + coarser + 3 * unlikely
            stay = int(_position((stop - v["entry"]) * scale)) >> merging
            key = _key(v["state"], stay, (stop - v["birth"]) * scale, age_merging)
            v["next"] = _pour(vertices, slots, cursor, key, v["state"], v["pace"], v["entry"], v["birth"], v["kept"])
    cursor["low"], cursor["high"] = end, cursor["end"]


@compiled
def _change(tables: Tables, trellis: Trellis, time: float, target: int, reborn: bool, if_down: bool) -> bool:
    """Make a reported move into `target`. False, with nothing changed, if no cell can. `if_down` bars up cells."""
    cursor = trellis.cursor[0]
    high = cursor["high"]
    cursor["stamp"] += 1
    for index in range(cursor["low"], high):
        v = trellis.vertices[index]
        state = tables.states[v["state"]]
        scale = tables.scales[state["down"], v["pace"]]
        for m in range(state["first_move"], state["last_move"]):
            move = tables.moves[m]
            if move["target"] != target or (if_down and not state["down"]):
                continue
            span = tables.instant if time <= v["entry"] else 0.0
            cell = int(_position((time + span - (v["birth"] if move["on_age"] else v["entry"])) * scale))
            rate = tables.hazards[move["number"], cell + 1] - tables.hazards[move["number"], cell]
            width = 2.0 ** (((cell - 1) >> CELL_BITS) - CELL_BITS) if cell else 1.0
            mass = v["mass"] * max(rate, 1e-60) / width * scale / tables.per_origin
            if mass > 0:
                birth = time if reborn or move["renews"] else v["birth"]
                key = _key(target, target, (time - birth) * tables.per_origin, tables.age_merging)
                v["start"], v["span"], v["lived"], v["first_edge"] = time, span, 1.0, cursor["edges"]
                _branch(tables, trellis, v, m, key, time, birth, mass, 0.0, reborn or move["renews"] != 0)
                v["last_edge"] = cursor["edges"]
    if cursor["end"] == high:
        return False
    cursor["low"], cursor["high"] = high, cursor["end"]
    return True


@compiled
def _censor_the_rest(trellis: Trellis, low: int) -> None:
    """After a replacement, censor the cells from `low` on that made no move.

    It was decided on the grades, so it tells nothing of the true state: both kinds of cell keep their share.
    """
    cursor, moved, arrived = trellis.cursor[0], 0.0, 0.0
    for index in range(low, cursor["low"]):
        v = trellis.vertices[index]
        if v["last_edge"] > v["first_edge"]:
            moved += v["mass"]
        else:
            v["next"] = CENSORED
    for index in range(cursor["low"], cursor["high"]):
        arrived += trellis.vertices[index]["mass"]
    for index in range(cursor["low"], cursor["high"]):
        v = trellis.vertices[index]
        v["inflow"] /= moved
        v["mass"] *= (arrived / moved) ** moved / arrived


@compiled
def _chance(tables: Tables, node: Records, state: int, first_sight: int) -> float:
    """Return the chance of the node's report in that state."""
    if node["may_be_misgraded"]:
        return tables.grades[first_sight, state, node["state"]]
    return 1.0 if tables.states[state]["shown"] == node["state"] else 0.0


@compiled
def _restart(tables: Tables, trellis: Trellis, node: Records, within: float) -> None:
    """Censor the stay under way, and begin anew from what the event says. The state was entered `within` ago."""
    vertices, slots, cursor = trellis.vertices, trellis.slots, trellis.cursor[0]
    time, kind, state, birth, mean_birth = node["time"], node["kind"], node["state"], node["birth"], 0.0
    for index in range(cursor["low"], cursor["high"]):
        v = trellis.vertices[index]
        v["next"] = CENSORED
        mean_birth += v["mass"] * (v["birth"] - time)
    if math.isnan(birth) and cursor["high"] > cursor["low"]:
        birth = time + mean_birth
    cursor["low"] = cursor["end"]
    cursor["stamp"] += 1
    states = len(tables.states)
    for pace in range(len(tables.pace_weights)):
        weight = tables.pace_weights[pace]
        if kind == INSPECTION and within >= 0:
            for s in range(0 if node["may_be_misgraded"] else state, states if node["may_be_misgraded"] else state + 1):
                own, chance = tables.states[s], _chance(tables, node, s, 0)
                scale = tables.scales[own["down"], pace]
                for k in range(16 if chance > 0 else 0):
                    elapsed, hazard = within * ((k + 0.5) / 16) ** 2, 0.0
                    for m in range(own["first_move"], own["last_move"]):
                        move = tables.moves[m]
                        if not move["on_age"]:
                            hazard += _hazard(tables.hazards, move["number"], 0.0, _position(elapsed * scale))
                    mass, entry = weight * chance * (k + 0.5) * math.exp(-min(hazard, 300.0)), time - elapsed
                    _pour(vertices, slots, cursor, 16 * s + k, s, pace, entry, min(birth, entry), mass)
        elif kind == NEW or (kind == CHANGE and not math.isnan(birth)):
            _pour(vertices, slots, cursor, state, state, pace, time, birth, weight)
        elif kind != REMOVAL:
            first, last = (states + state, states + state + 1) if kind == CHANGE else (0, states)
            for k in range(tables.sight_offsets[first], tables.sight_offsets[last]):
                cell = tables.sight_cells[k]
                own = tables.states[cell["state"]]
                chance = float(own["unreported"]) if kind == READING else _chance(tables, node, cell["state"], 1)
                if chance > 0:
                    # A slow life lasts longer, and so is more likely to be the one that is found.
                    stretch = tables.per_origin / tables.scales[own["down"], pace]
                    born = time + cell["birth"] * stretch if math.isnan(birth) else birth
                    entry, mass = max(time + cell["entry"] * stretch, born), weight * chance * cell["mass"]
                    _pour(
                        vertices,
                        slots,
                        cursor,
                        k,
                        cell["state"],
                        pace,
                        entry,
                        born,
                        mass * (1.0 if kind == CHANGE else stretch),
                    )
    cursor["high"] = cursor["end"]


@compiled
def _weigh(tables: Tables, trellis: Trellis) -> float:
    """Scale each state by its likelihood in `scratch[2]`, and the whole to 1. Returns the log of the whole."""
    cursor, totals, likelihood, states = trellis.cursor[0], trellis.scratch[1], trellis.scratch[2], len(tables.states)
    for s in range(states):
        totals[s] = 0.0
    for index in range(cursor["low"], cursor["high"]):
        totals[trellis.vertices[index]["state"]] += trellis.vertices[index]["mass"]
    whole = 0.0
    for s in range(states):
        whole += totals[s] * likelihood[s]
    if whole <= 0:
        return -math.inf
    for s in range(states):
        share = totals[s] * likelihood[s] / whole
        # However unlikely a state has become, an inspection may yet find it.
        likelihood[s] = max(share, 1e-100) if totals[s] > 0 and likelihood[s] > 0 else 0.0
    for index in range(cursor["low"], cursor["high"]):
        v = trellis.vertices[index]
        share = v["mass"] / totals[v["state"]]
        mass = share * likelihood[v["state"]]
        v["mass"] = mass if share > 1e-11 and (mass >= tables.negligible or share > 0.01) else 0.0
    for s in range(states):
        totals[s], likelihood[s] = likelihood[s], 1.0
    return math.log(whole)


@compiled
def _observe(tables: Tables, trellis: Trellis, node: Records, bands: Array) -> tuple[float, int, bool]:
    """Take in a node's event. Returns its log-likelihood, its flag, and whether the belief started afresh."""
    cursor, totals, likelihood = trellis.cursor[0], trellis.scratch[1], trellis.scratch[2]
    states, time, kind, state = (len(tables.states), node["time"], node["kind"], node["state"])
    alive = cursor["high"] > cursor["low"]
    gain, flag, restart, moved = 0.0, 0, kind == REMOVAL or not alive, False
    if alive and not math.isnan(node["birth"]) and kind <= CHANGE and node["birth"] < time:
        for index in range(cursor["low"], cursor["high"]):
            if node["mode"] != BEFORE_RECORD:
                trellis.vertices[index]["birth"] = node["birth"]
    if alive and kind == INSPECTION:
        restart = True
        for s in range(states):
            restart &= totals[s] <= 0 or _chance(tables, node, s, 0) <= 0
        for s in range(states):
            likelihood[s] = 1.0 if restart else _chance(tables, node, s, 0)
    elif alive and (kind == CHANGE or kind == NEW):  # noqa: SIM109
        down = 0.0
        for s in range(states):
            down += totals[s] * tables.states[s]["down"]
        low, partly = cursor["low"], node["may_be_misgraded"] != 0 and down > 1e-9
        moved = (kind == CHANGE or down > 0.999 or partly) and _change(
            tables, trellis, time, state, kind == NEW, partly
        )
        if moved and partly:
            _censor_the_rest(trellis, low)
        restart = not moved
    if restart and kind >= READING:
        if alive and (kind == INSPECTION or kind == CHANGE) and node["since_report"] >= 0:  # noqa: SIM109
            flag = FORBIDDEN
        _restart(tables, trellis, node, node["since_report"] if alive else math.nan)
    if kind == READING and node["mode"] == BEFORE_RECORD:
        for s in range(states):
            likelihood[s] = 1.0 if tables.states[s]["unreported"] else 1e-200
    if cursor["high"] > cursor["low"] and (kind > READING or restart or node["mode"] == BEFORE_RECORD):
        weight = _weigh(tables, trellis)
        gain = 0.0 if restart or node["mode"] == BEFORE_RECORD else weight
    if kind == READING:
        for k in range(bands.shape[1]):
            band = bands[node["row"], k]
            if band < 0:
                continue
            whole = 0.0
            for s in range(states):
                whole += totals[s] * likelihood[s] * tables.emissions[k, s, band]
            if whole <= 0:
                flag = k + 1
                continue
            for s in range(states):
                likelihood[s] *= tables.emissions[k, s, band] / whole
            gain += math.log(whole)
        _weigh(tables, trellis)
    return gain, flag, restart


@compiled
def _cover(ramps: Array, side: int, series: int, at: float, weight: float) -> None:
    """Add `weight` to all cells below a position, and its share to the cell that holds it."""
    cell = int(at)
    ramps[side, series, cell, 0] += weight
    ramps[side, series, cell, 1] += weight * (at - cell)


@compiled
def _count(tables: Tables, trellis: Trellis, sums: Accumulators, index: int, side: int, worth: float) -> None:
    """Add one vertex's exposure and moves, weighted by the chance that the true path went through it."""
    v, states = trellis.vertices[index], len(tables.states)
    scale = tables.scales[tables.states[v["state"]]["down"], v["pace"]]
    staying = 0.0
    if v["next"] == CENSORED:
        v["flow"] = v["mass"]
        return
    if v["next"] >= 0:
        staying = trellis.vertices[v["next"]]["flow"] * v["kept"] / trellis.vertices[v["next"]]["inflow"]
    flow = staying
    for e in range(v["first_edge"], v["last_edge"]):
        edge = trellis.edges[e]
        edge["mass"] *= trellis.vertices[edge["target"]]["flow"] / trellis.vertices[edge["target"]]["inflow"]
        flow += edge["mass"]
    v["flow"] = flow
    if side < 0 or flow < 1e-13:
        return
    sums.hidden_mass[side, v["state"]] += flow * max(1 - flow - 1e-9, 0.0)
    exposed = (staying + (flow - staying) * v["lived"]) * worth
    for clock in range(2 if tables.age_merging >= 0 else 1):
        begin = v["start"] - (v["birth"] if clock == AGE else v["entry"])
        a, b = _position(begin * scale), _position((begin + v["span"]) * scale)
        _cover(sums.ramps, side, clock * states + v["state"], b, exposed)
        _cover(sums.ramps, side, clock * states + v["state"], a, -exposed)
        for e in range(v["first_edge"], v["last_edge"]):
            edge = trellis.edges[e]
            move = tables.moves[edge["move"]]
            number, own = move["number"], clock == move["on_age"]
            if not own and clock != SOJOURN:
                continue
            if not own or edge["hazard"] <= 0:
                cell = int(_position((begin + v["lived"] * v["span"]) * scale))
                sums.points[side, clock, number, cell] += edge["mass"] * worth
                continue
            # A hidden move is spread over the step in proportion to its hazard.
            sums.hidden_mass[side, v["state"]] += edge["mass"]
            weight = edge["mass"] / edge["hazard"] * worth
            if weight < 1e3 * worth and int(a) != int(b):
                _cover(sums.ramps, side, 2 * states + number, b, weight)
                _cover(sums.ramps, side, 2 * states + number, a, -weight)
                continue
            for cell in range(int(a), int(b) + 1):
                part = _hazard(tables.hazards, number, max(a, cell), min(b, cell + 1 - 1e-12))
                sums.points[side, clock, number, cell] += weight * part


@compiled
def _smooth(
    tables: Tables, trellis: Trellis, sums: Accumulators, nodes: Records, bands: Array, first: int, last: int
) -> None:
    """Go back over nodes `first` to `last`, handing the final belief back along the shares that made it."""
    cursor = trellis.cursor[0]
    for index in range(cursor["low"], cursor["high"]):
        trellis.vertices[index]["flow"] = trellis.vertices[index]["mass"]
    for n in range(last - 1, first - 1, -1):
        node, low = nodes[n], trellis.spans[n - first + 1, 0]
        if node["kind"] == READING:
            for index in range(low, trellis.spans[n - first + 1, 1]):
                v = trellis.vertices[index]
                for k in range(bands.shape[1] if v["flow"] > 1e-13 else 0):
                    if bands[node["row"], k] >= 0:
                        sums.bands[node["side"], k, v["state"], bands[node["row"], k]] += v["flow"] * node["weight"]
        side = -1 if node["mode"] == BEFORE_RECORD else node["side"]
        # The likelihood is conditional on a grade from which the belief starts, so that one is not counted.
        if (
            node["may_be_misgraded"]
            and node["kind"] == INSPECTION
            and side >= 0
            and not trellis.spans[n - first + 1, 2]
        ):
            for index in range(low, trellis.spans[n - first + 1, 1]):
                v = trellis.vertices[index]
                sums.grades[side, v["state"], node["state"]] += v["flow"] * node["weight"]
        for index in range(low - 1, trellis.spans[n - first, 0] - 1, -1):
            _count(tables, trellis, sums, index, side, np.float64(node["weight"]))


@compiled
def _rewind(trellis: Trellis) -> None:
    """Move the belief to the start of the tape."""
    vertices, cursor = trellis.vertices, trellis.cursor[0]
    low, high = cursor["low"], cursor["high"]
    cursor["end"] = cursor["edges"] = cursor["low"] = 0
    for index in range(low, high):
        v = trellis.vertices[index]
        if v["mass"] > 0:
            _append(vertices, cursor, v["state"], v["pace"], v["entry"], v["birth"], v["mass"])
    cursor["high"] = cursor["end"]


@entry_point
def run(
    tables: Tables,
    trellis: Trellis,
    sums: Accumulators,
    smoothing: bool,
    times: Array,
    cell_offsets: Array,
    cells: Records,
    node_offsets: Array,
    nodes: Records,
    bands: Array,
    flags: Array,
    trace: Array,
    lengths: Array,
    beliefs: Array,
    asset: int,
) -> tuple[int, float]:
    """Follow the assets from `asset` on while `beliefs` has room. Returns the next one and the log-likelihood.

    If `trace` has a row for each node, it gets what `Passes.trace` returns.
    """
    vertices, cursor, states = trellis.vertices, trellis.cursor[0], len(tables.states)
    written, log_likelihood = 0, 0.0
    while asset < len(times) and written + MOST_CELLS <= len(beliefs):
        cursor["end"] = cursor["edges"] = cursor["low"] = 0
        for k in range(cell_offsets[asset], cell_offsets[asset + 1]):
            cell = cells[k]
            _append(vertices, cursor, cell["state"], cell["pace"], cell["entry"], cell["birth"], cell["mass"])
        cursor["high"] = cursor["end"]
        _weigh(tables, trellis)
        time, first, last = times[asset], node_offsets[asset], node_offsets[asset + 1]
        trellis.spans[0, 0] = 0
        for n in range(first, last):
            node, weight = nodes[n], 0.0
            if node["time"] > time and cursor["high"] > cursor["low"]:
                _advance(tables, trellis, time, node["time"], node["mode"])
                weight = _weigh(tables, trellis)
                log_likelihood += 0.0 if node["mode"] == BEFORE_RECORD else weight * node["weight"]
            time = node["time"]
            gain, flags[n], trellis.spans[n - first + 1, 2] = _observe(tables, trellis, node, bands)
            log_likelihood += gain * node["weight"]
            for s in range(states if len(trace) and cursor["high"] > cursor["low"] else 0):
                trace[n, s], trace[n, states] = trellis.scratch[1, s], -weight
            trellis.spans[n - first + 1, 0], trellis.spans[n - first + 1, 1] = cursor["low"], cursor["high"]
            # Once the belief is a single cell, nothing later can tell more about what came before.
            sure = cursor["high"] - cursor["low"] <= 1
            full = cursor["end"] + 2 * MOST_CELLS > len(trellis.vertices) or cursor["edges"] + tables.most_edges > len(
                trellis.edges
            )
            if sure or full or n + 1 in (last, first + BLOCK) or not smoothing:
                if smoothing:
                    _smooth(tables, trellis, sums, nodes, bands, first, n + 1)
                _rewind(trellis)
                first = n + 1
        lengths[asset] = 0 if smoothing else cursor["high"]
        for index in range(lengths[asset]):
            v, cell = trellis.vertices[index], beliefs[written + index]
            cell["state"], cell["entry"], cell["birth"], cell["mass"] = (v["state"], v["entry"], v["birth"], v["mass"])
            cell["pace"] = v["pace"]
        written += lengths[asset]
        asset += 1
    return asset, log_likelihood
