"""The discrete-time toolkit against smmR's recorded times, scaled by the yardstick, and the cover of its intervals."""

import sys
from functools import partial

import numpy as np
from common import best_of, verdict, yardstick

from support import chains
from wearline.models.discrete import SemiMarkovChain

RUNS, STEPS, UP = 1000, 20_000, ["a", "b", "c"]


def speed() -> bool:
    unit, rng, met = yardstick(), np.random.default_rng(0), []
    names = {steps: list(chains.sequence(steps, rng)) for steps in (10**5, 10**6)}

    def compare(what: str, seconds: float, smmr: float, times: int) -> None:
        ratio = smmr * unit / seconds
        met.append(verdict(f"{what}: {seconds * 1000:.0f} ms, {ratio:.1f} times faster, of {times}", ratio >= times))

    # smmR's times are in yardsticks, for a million steps.
    for law, censored, smmr, times in (
        ("nonparametric", False, 5.01, 10),
        ("nonparametric", True, 6.88, 10),
        ("discrete_weibull", False, 72.5, 100),
        ("discrete_weibull", True, 78.7, 100),
    ):
        fit = partial(SemiMarkovChain.fit, states=chains.STATES, law=law, censored_end=censored)
        small, large = (best_of(partial(fit, own), 5) for own in names.values())
        compare(f"{law} fit{', end censored' * censored}", large, smmr, times)
        met.append(verdict(f"ten times the data takes {large / small:.1f} times as long", large <= 10 * small))
    fitted = SemiMarkovChain.fit(names[10**5])
    compare(
        "reliability with variance, k = 1000", best_of(lambda: fitted.reliability(1000, UP, level=0.95), 5), 7.69, 10
    )
    compare("simulating a million steps", best_of(partial(chains.chain().simulate, 10**6, rng=0), 5), 0.1, 1)
    return all(met)


def measures(chain: SemiMarkovChain, **how: float) -> list:
    curves = [
        chain.reliability(20, UP, **how).iloc[[3, 20]],
        chain.availability(20, UP, **how).iloc[[3, 20]],
        chain.maintainability(6, ["b", "c"], **how).iloc[[6]],
        *(chain.failure_rate(8, UP, kind, **how).iloc[[8]] for kind in ("bmp", "rg")),
    ]
    return [*curves, chain.mttf(UP, **how), chain.mttr(UP, **how)]


def cover() -> bool:
    true, met = np.concatenate(measures(chains.chain())), []
    for law in ("nonparametric", "discrete_weibull"):
        covered = []
        for seed in range(RUNS):
            fitted = SemiMarkovChain.fit(
                chains.sequence(STEPS, np.random.default_rng(seed)), law=law, censored_end=True
            )
            _, low, high, _ = np.concatenate(measures(fitted, level=0.95)).T
            gap = np.abs(fitted.kernel(2) - chains.chain().kernel(2)) / np.sqrt(
                fitted.kernel_variance(2) / STEPS + 1e-300
            )
            covered.append([*((low <= true) & (true <= high)), gap[2, 0, 1] < 1.96])
        shares = np.mean(covered, axis=0)
        text = f"{law}: {len(shares)} intervals cover {shares.min():.1%} to {shares.max():.1%}"
        met.append(verdict(text, 0.92 <= shares.min() <= shares.max() <= 0.98))
    return all(met)


if __name__ == "__main__":
    parts = {"speed": speed, "cover": cover}
    sys.exit(not all([parts[name]() for name in sys.argv[1:] or parts]))  # noqa: C419
