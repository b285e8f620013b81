"""The speed of the solver and of the panel fit."""

import math
import sys
from collections.abc import Callable

import numpy as np
from common import best_of, verdict, yardstick
from scipy import integrate

from support.papers import coronary, data, reference
from wearline.models import Kernel, Transition, Weibull, fit, solve

TIMES = 12.0 * np.arange(1, 121)
# Abate and Whitt's choice, to which Warr and Collins refer: 15 + 11 terms after the first. Wearline takes 64.
A, TERMS = 18.4, 27


def all_of_warr(kernel: Kernel) -> None:
    """From the first state at every time, and the tables at the last time from every state."""
    solution = solve(kernel, TIMES)
    for measure in ("state_probability", "time_in_state", "first_passage", "first_passage_hazard", "expected_visits"):
        getattr(solution, measure)
    tables = solve(kernel, TIMES[-1], start=list(kernel.states[:6]))
    _ = [tables.visit_probability(k) for k in range(3)], tables.expected_visits, tables.long_run


def by_quadrature(kernel: Kernel, t: float) -> None:
    """Only the transforms, and of each distinct law only once."""
    for law in {move.law for move in kernel.transitions}:
        for k in range(TERMS):
            for wave in (math.cos, math.sin):

                def integrand(x: float, law: Weibull = law, k: int = k, wave: Callable = wave) -> float:
                    z = (x / law.scale) ** law.shape
                    return law.shape / x * z * math.exp(-z - A * x / (2 * t)) * wave(k * math.pi * x / t)

                integrate.quad(integrand, 0, math.inf, epsabs=1e-10, limit=1000, full_output=True)


def warr() -> bool:
    kernel, sample = coronary(), TIMES[5::12]
    ours = best_of(lambda: all_of_warr(kernel), 9)
    theirs = best_of(lambda: [by_quadrature(kernel, t) for t in sample]) * len(TIMES) / len(sample)
    print(f"Warr's example: {ours:.3f} s, and {theirs:.1f} s by adaptive quadrature")
    return verdict(f"at least 100 times faster: {theirs / ours:.0f}", theirs > 100 * ours)


def cav() -> bool:
    cases, table, met = reference("panel.json")["cav"], data("cav.csv"), []
    speed = yardstick() / cases["timing"]["yardstick_cpu_seconds"]
    for name, wrong in (("markov", {}), ("misclassification", {1: [2], 2: [1, 3], 3: [2]})):
        model = dict.fromkeys(map(tuple, cases[name]["allowed_transitions"]), "exponential")
        options = {"down": [4], "kind": "inspection", "columns": {"asset": "PTNUM", "time": "years"}}
        ours = best_of(lambda: fit(table, model, misclassification=wrong, **options).summary())  # noqa: B023
        theirs = cases[name]["msm_default_settings"]["cpu_seconds"] * speed
        met.append(verdict(f"cav, {name}: {ours:.2f} s, and msm {theirs:.2f} s", ours <= theirs))
    return all(met)


def many_states() -> None:
    rng = np.random.default_rng(0)
    moves = [
        Transition(i, j, Weibull(rng.uniform(1, 3), rng.uniform(0.8, 3)))
        for i in range(999)
        for j in (i - 1, i + 1, i + 5)
        if 0 <= j < 1000
    ]
    kernel = Kernel(range(1000), moves, [999])
    seconds = best_of(lambda: solve(kernel, np.linspace(100, 1000, 10)).state_probability, 1)
    print(f"1,000 states with {len(moves):,} different laws, at 10 times: {seconds:.1f} s")


if __name__ == "__main__":
    many_states()
    sys.exit(not all([warr(), cav()]))
