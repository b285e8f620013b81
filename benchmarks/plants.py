"""Simulated plants with few failures, early replacements and faulty sensors. Name situations to run only those."""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import pandas as pd
from common import verdict

from support import situations
from support.plants import FAULTS, MONTHS, PHYSICS, TEN_YEARS

PLANTS = {"physics": PHYSICS, "mean_life": (MONTHS, TEN_YEARS)}
LAWS = (("weibull", 1.0), ("weibull", 2.0), ("weibull", 4.0), ("lognormal", 0.6))


def runs(situation: Callable[..., pd.DataFrame], seeds: int, first: int = 0, **choices: Sequence) -> pd.DataFrame:
    """The machines of `seeds` plants for each mix of the choices. No two plants have the same seed."""
    cases = [dict(zip(choices, mix, strict=True)) for mix in product(*choices.values()) for _ in range(seeds)]
    with ProcessPoolExecutor(2) as pool:
        found = [pool.submit(situation, seed, **case) for seed, case in enumerate(cases, first)]
        return pd.concat(rows.result().assign(**case) for rows, case in zip(found, cases, strict=True))


def show(rows: pd.DataFrame, columns: list[str], *groupings: str | list[str]) -> None:
    for by in groupings:
        print(rows.groupby(by)[columns].mean().round(3).T.to_string(), end="\n\n")


def few_failures() -> list[bool]:
    rows = runs(situations.about_to_fail, 2, **PLANTS, failures=(0, 1, 2), fails_at=(False, True))
    rows["warned"] = rows["risk"] > 0.5
    show(rows, ["flagged", "warned"], ["fails_at", "failures"], ["fails_at", "physics"])
    told = rows[rows["fails_at"]]
    return [
        verdict(f"Five days from failing: {rows.flagged.sum()} of {len(rows)} are flagged", rows.flagged.all()),
        verdict(f"With fails_at, {told.warned.sum()} of {len(told)} have a risk over 0.5", told.warned.all()),
    ]


def some_failures() -> list[bool]:
    rows = runs(situations.about_to_fail, 2, 1000, **PLANTS, failures=(3, 4, 5), fails_at=(False,))
    rows["warned"] = rows["risk"] > 0.5
    show(rows, ["flagged", "warned"], "failures", "physics")
    share = rows.warned.mean()
    return [verdict(f"With 3 to 5 failures, {share:.0%} of {len(rows)} have a risk over 0.5", share >= 0.75)]


def replaced_in_time() -> list[bool]:
    # The same seeds give the same worn machines.
    spared, failed = (runs(situations.worn_after_replacements, 2, **PLANTS, replaced=(share,)) for share in (0.9, 0.0))
    show(pd.concat([spared, failed]), ["early", "brier"], ["replaced", "physics"])
    early, briers = spared.early.mean(), (spared.brier.mean(), failed.brier.mean())
    return [
        verdict(f"Nine in ten replaced: {early:.1%} of {len(spared)} would fail before life_p05", early <= 0.15),
        verdict("Brier score {:.3f}, against {:.3f} when all fail".format(*briers), briers[0] - briers[1] <= 0.02),
    ]


def new_way() -> list[bool]:
    rows = runs(situations.failing_in_a_new_way, 2, **PLANTS)
    share = rows.flagged.mean()
    return [verdict(f"A new way of failing: {share:.0%} of {len(rows)} are flagged", share >= 0.7)]


def faulty_sensors() -> list[bool]:
    rows = runs(situations.with_a_faulty_sensor, 1, **PLANTS, fault=FAULTS)
    rows["alarmed"] = (1.0 * (rows["risk"] > 0.5)).where(rows["sound"])
    show(rows, ["flagged", "early", "alarmed"], "fault", "physics")
    worst = rows.groupby("fault")[["flagged", "early", "alarmed"]].mean().agg(["min", "max"])
    flagged, early, alarmed = worst.flagged["min"], worst.early["max"], worst.alarmed["max"]
    return [
        verdict(f"Of each fault, at least {flagged:.0%} are flagged", flagged >= 0.9),
        verdict(f"At most {early:.1%} fail before life_p05", early <= 0.15),
        verdict(f"At most {alarmed:.1%} of the sound machines have a risk over 0.5", alarmed <= 0.1),
    ]


def sound() -> list[bool]:
    rows = runs(situations.sound, 15, declares_off=(False, True))
    show(rows, ["flagged"], "declares_off")
    share = rows.flagged.mean()
    return [verdict(f"Sound machines: {share:.1%} of {len(rows)} are flagged", share <= 0.05)]


def no_sensors() -> list[bool]:
    choices = {"failures": (1, 3, 5, 20), "is_new": (True, False)}
    rows = pd.concat(
        runs(situations.without_sensors, 8, 1000 * k, law=(law,), shape=(shape,), **choices)
        for k, (law, shape) in enumerate(LAWS)
    )
    show(rows, ["covered", "early"], ["law", "shape"], "is_new")
    return [
        verdict(f"No sensors, {failures} failures: life_p05 to life_p95 covers {cover:.1%}", 0.85 <= cover <= 0.97)
        for failures, cover in rows.groupby("failures").covered.mean().items()
    ]


SITUATIONS = few_failures, some_failures, replaced_in_time, new_way, faulty_sensors, sound, no_sensors

if __name__ == "__main__":
    chosen = [each for each in SITUATIONS if each.__name__ in sys.argv[1:]] or SITUATIONS
    sys.exit(not all([met for each in chosen for met in each()]))  # noqa: C419
