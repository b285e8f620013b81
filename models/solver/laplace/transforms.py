"""Laplace transforms of a kernel at the points of Abate and Whitt's Euler inversion, and that inversion.

With u = x / t, the transforms that time t needs are integrals of the same waves for every t. So all times share one
set of Gauss nodes in u, and one matrix product transforms a law. What follows 2t cannot matter, and is cut off.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from ...kernel import key_of, races
from ...laws import Exponential, Law, sharpness
from ...laws.quadrature import nodes_of, race, rough_race
from ...numerics.arrays import Array
from ..problem import Problem

# Aliasing adds exp(-A) of the function, and rounding grows by exp(A / 2).
_A = 22.0
LEAST_ERROR = 10 * math.exp(-_A)
FIRST_TERMS = 48
NUMBERS_AT_ONCE = 1 << 21
_AVERAGED = 15
_ORDER = 16


def points(terms: int) -> Array:
    """s t for each term."""
    return _A / 2 + 1j * np.pi * np.arange(terms + _AVERAGED + 1)


def euler(values: Array, times: Array, terms: int) -> Array:
    """From the transforms `[..., time, term]` of derivatives to the numbers of `Curves`, less the values at zero.

    They come twice: by all the terms, and by two thirds of them.
    """
    s = points(terms)
    k = np.arange(len(s))
    signs = math.exp(_A / 2) * np.where(k % 2, -1.0, 1.0) * np.where(k, 1, 0.5)
    kept = [
        np.where(k <= n, 1.0, special.bdtrc(np.clip(k - n - 1, 0, _AVERAGED), _AVERAGED, 0.5))
        for n in (terms, 2 * terms // 3)
    ]
    weights = np.array([signs * share / s**power for share in kept for power in (1, 0, 2)])
    sums = (values.reshape(-1, len(s)) @ weights.T).real.reshape(*values.shape[:-1], 2, 3)
    return np.moveaxis(sums * (times[:, None] ** [0, -1, 1])[:, None], (-2, -1), (0, 1))


def transforms(problem: Problem, times: Array, terms: int, *, coarse: bool = False) -> Array:
    """q̃ as `[move, time, term]`."""
    kernel, known = problem.kernel, {}
    q = np.empty((len(kernel.transitions), len(times), len(points(terms))), complex)
    for exits in filter(None, problem.net.exits):
        moves = iter(exits)
        for chance, laws in races([kernel.transitions[m] for m in exits]):
            key = key_of(laws)
            if key not in known:
                known[key] = _race_transform(laws, times, terms, coarse)
            for transform in known[key]:
                q[next(moves)] = chance * transform
    return q


def _race_transform(laws: Sequence[Law], times: Array, terms: int, coarse: bool) -> Array:
    """Return the transform of each law's density of winning the race.

    It is `[law, time, term]`. With corners the quadrature is not exact, and a `coarse` one shows by how much.
    """
    if len(scales := [law.scale for law in laws if isinstance(law, Exponential)]) == len(laws):
        rates = times[:, None] / np.array(scales)[:, None, None]
        return rates / (rates.sum(axis=0) + points(terms))
    # The panels shrink towards zero until hardly any mass is left, or none that the waves could tell from zero.
    rare, usual = np.min([law.quantile([1e-13, 0.5]) for law in laws], axis=0) / times[-1]
    depth = -math.log2(max(min(rare, 1 / terms), 1e-7 * min(usual, 1), 1e-30))
    steepness = math.log2(min(max(2.0, *map(sharpness, laws)), 256))
    rough = any(law._corners for law in laws)
    if rough:
        steepness += 1 + math.log2(terms / FIRST_TERMS) / 2 - coarse
    edges, waves = _panels(terms, math.ceil(steepness), 4 * math.ceil(depth / 4), 1 + (rough and not coarse))
    found, at_once = [], max(NUMBERS_AT_ONCE // (len(waves) * len(laws)), 1)
    for some in np.split(times, range(at_once, len(times), at_once)):
        masses = (rough_race if rough else race)(laws, some[:, None] * edges, _ORDER)
        found.append(masses.reshape(len(laws), len(some), -1) @ waves)
    return np.concatenate(found, axis=1).view(complex)


@lru_cache(maxsize=6)
def _panels(terms: int, steepness: int, depth: int, fineness: int) -> tuple[Array, Array]:
    """Their edges in u, and the waves `[node, term]` with real and imaginary parts side by side."""
    s, edges = points(terms), [2.0]
    while edges[-1] > 2.0**-depth:
        # Gauss's rule follows three periods of a wave, and a few spreads of a law.
        edges.append(max(edges[-1] - 6 / len(s) / fineness, edges[-1] * math.exp(-3 / 2**steepness)))
    rising = np.array([0.0, *edges[::-1]])
    return rising, np.exp(-np.outer(nodes_of(rising, _ORDER), s)).view(float)
