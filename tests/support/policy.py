"""The cost of replacement rules on one kind of pump, worked out without wearline."""

import numpy as np

from . import truth

WORN_PUMP = truth.PUMP
READINGS = {"x": {"edges": truth.PUMP_EDGES, "matrix": truth.PUMP_B}}
_GOOD, _WORN, _REPAIR = (truth.distribution(move) for move in WORN_PUMP["transitions"])
_DAYS, _PARTS = 160, 2


def _cost(prices, failed, time_up):
    per_failure = prices["failure"] + prices["downtime"] * _REPAIR.mean()
    return (per_failure * failed + prices["replacement"] * (1 - failed)) / (time_up + failed * _REPAIR.mean())


def best_age_cost(prices):
    lives = np.sort(_GOOD.rvs(10**6, 0) + _WORN.rvs(10**6, 1))
    return min(_cost(prices, (lives < age).mean(), np.minimum(lives, age).mean()) for age in range(10, 90))


def cost_of_limit(limit, prices, count):
    """After each day's reading, replace if the hazard of the next day is at least `limit`."""
    rng = np.random.default_rng(5)
    worn_at = _GOOD.rvs(count, rng)
    life, stop, running = worn_at + _WORN.rvs(count, rng), np.full(count, np.inf), np.arange(count)
    edges = np.arange(_DAYS * _PARTS + 1) / _PARTS
    onsets, rows = (edges[1:] + edges[:-1]) / 2, np.array([truth.PUMP_B["good"], truth.PUMP_B["worn"]])
    # For each time at which wear may begin: its prior chance, times the likelihood of the readings so far.
    weights = np.tile(np.diff(_GOOD.cdf(edges)), (count, 1))
    for day in range(1, _DAYS):
        going = life[running] > day
        running, weights = running[going], weights[going]
        band = (rng.random((len(running), 1)) > np.cumsum(rows, axis=1)[1 * (worn_at[running] < day), :-1]).sum(axis=1)
        weights[:, onsets < day] *= (rows[1, band] / rows[0, band])[:, None]
        hazard = np.log((weights @ _WORN.sf(day - onsets)) / (weights @ _WORN.sf(day + 1 - onsets)))
        stop[running[hazard >= limit]] = day
        running, weights = running[hazard < limit], weights[hazard < limit]
    return _cost(prices, (life < stop).mean(), np.minimum(life, stop).mean())
