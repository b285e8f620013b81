"""Simulated plants with a known truth. They share no code and no assumption with wearline's models.

Times are in days. A life has a *damage* that is 0 when sound and about 1 at failure. It raises the vibration, and the
temperature a little. The current never depends on it.
"""

from dataclasses import dataclass, replace
from math import gamma
from typing import Any

import numpy as np
import pandas as pd

from wearline.pipeline import Plant

START = pd.Timestamp("1995-01-01 12:00", tz="UTC")
PHYSICS = ("gamma", "wiener", "linear", "concave", "sudden")
MONTHS, TEN_YEARS = 240.0, 3650.0
FAULTS = ("zero", "frozen", "swapped", "unit")
SIGNALS = ("vibration", "temperature", "current")
LIMIT, HORIZON, LEAD = 7.1, 30, 5
SHORTEST_RECORD = 60


@dataclass(frozen=True)
class Simulated:
    """A plant's record up to `now`. `truth` has a row for each running asset, with these columns:

    - `left`: the days to its failure if nobody acts
    - `role`: "ordinary", or one of the roles that `wearing_plant` adds
    - `sound`: whether its damage is under a half, and it will last three horizons
    - `fault`: what is wrong with its vibration sensor, or ""
    """

    settings: dict[str, Any]
    states: pd.DataFrame
    readings: pd.DataFrame
    truth: pd.DataFrame
    now: pd.Timestamp


@dataclass(frozen=True)
class Life:
    """`damage` is given for each day from the age `onset` on. `cut` is the age at a replacement in time."""

    length: float
    onset: float = 0.0
    damage: np.ndarray | None = None
    born: float = 0.0
    cut: float | None = None

    @property
    def end(self):
        return self.born + (self.length if self.cut is None else self.cut)

    def damage_at(self, days):
        if self.damage is None:
            return np.zeros(np.shape(days))
        return np.interp(days - self.born - self.onset, np.arange(len(self.damage)), self.damage)

    def age_at(self, damage):
        """When the damage first passes a value, which must lie below that at failure."""
        day = np.argmax(self.damage > damage)
        return self.onset + np.interp(damage, self.damage[day - 1 : day + 1], [day - 1, day])


def wear(rng, physics, mean_life, scatter):
    """One life. It fails when its damage reaches a level of its own, whose logarithm has the deviation `scatter`."""
    usual = {"linear": mean_life, "sudden": 18.0}.get(physics, 60.0 if mean_life < 1000 else 150.0)
    ramp = usual * rng.lognormal(-0.045, 0.3)
    onset = (mean_life - usual) * rng.weibull(2) / gamma(1.5)
    days = np.arange(int(5 * ramp) + 2)
    if physics == "gamma":
        damage = np.append(0, rng.gamma(20 / ramp, 1 / 20, len(days)).cumsum())
    elif physics == "wiener":
        damage = np.append(0, rng.normal(1 / ramp, 0.2 / np.sqrt(ramp), len(days)).cumsum())
    elif physics == "linear":
        damage = days / ramp
    elif physics == "concave":
        damage = np.sqrt(days / ramp)
    elif physics == "sudden":
        damage = np.expm1(3 * days / ramp) / np.expm1(3)
    else:
        raise ValueError(f"{physics!r} is not one of {PHYSICS}")
    life = Life(np.inf, onset, damage)
    return replace(life, length=life.age_at(rng.lognormal(0, scatter)))


def wearing_plant(
    seed,
    physics="gamma",
    mean_life=MONTHS,
    ended=3,
    *,
    machines=20,
    fails_at=False,
    replaced=0.0,
    doomed=0,
    worn=0,
    novel=0,
    fault=None,
):
    """A plant in which exactly `ended` lives have worn out. The share `replaced` of them were replaced in time.

    With lives of months it is new when the record starts. With longer ones it has run for decades, unrecorded.
    With `fails_at` the class is told the level, which is then exact. Otherwise it differs by 5% from life to life.
    `fault` strikes the vibration sensor of every other machine, 10 to 30 days ago. Further machines can be added:

    - `doomed` ones are five days from failing.
    - `worn` ones have just passed a damage between 0.2 and 0.9. They are picked without a look at their future, so they
      can test intervals. They are the same whatever `ended` and `replaced` are.
    - `novel` ones are five days from failing in a new way, which shows in the current alone.
    """
    rng, for_doomed, for_worn, for_novel, for_sensors = np.random.default_rng(seed).spawn(5)
    scatter, is_new = 0.0 if fails_at else 0.05, mean_life < 1000

    def draw(rng):
        return wear(rng, physics, mean_life, scatter)

    histories, now = _run(rng, draw, mean_life, machines, ended, is_new, replaced)
    oldest = now if is_new else np.inf
    added = [_doomed(for_doomed, draw, now, oldest) for _ in range(doomed)]
    added += [_worn(for_worn, draw, now) for _ in range(worn)]
    added += [_novel(for_novel, now) for _ in range(novel)]
    histories += [[life] for life in added]
    roles = ["ordinary"] * machines + ["doomed"] * doomed + ["worn"] * worn + ["novel"] * novel
    faults = [fault if fault and k % 2 else "" for k in range(len(roles))]

    noise, tables = for_sensors.uniform(0.03, 0.08), []
    for k, (lives, own) in enumerate(zip(histories, for_sensors.spawn(len(roles)), strict=True)):
        days, values = _measure(own, lives, now, noise, is_novel=roles[k] == "novel")
        if faults[k]:
            _break_sensor(own, values[0], faults[k])
        tables.append(_readings(k, days, values))
    options = {"fails_at": {"vibration": {"above": LIMIT}}} if fails_at else {}
    return _simulated(histories, now, pd.concat(tables, ignore_index=True), options, roles, faults)


def sound_plant(seed, *, machines=30, days=400, declares_off=False):
    """Machines that never wear. They feel the seasons, take a knock on one day in a hundred, and stand still at times.

    With `declares_off` the class is told that a low current means standstill.
    """
    rng = np.random.default_rng(seed)
    time = np.arange(days + 1.0)
    season = np.sin(2 * np.pi * (time / 365.25 + rng.random()))
    noise, tables = rng.uniform(0.03, 0.08), []
    for k in range(machines):
        values = _normal_levels(rng)[:, None] + np.outer([0.2, 8.0, 1.0] * rng.uniform(0.7, 1.3, 3), season)
        values += _noise(rng, values, noise)
        values[0] *= np.where(rng.random(len(time)) < 0.01, rng.uniform(2, 4, len(time)), 1)
        for stop in rng.integers(0, days, rng.poisson(days / 150)):
            still = (time >= stop) & (time < stop + rng.integers(2, 15))
            values[0, still] = np.abs(rng.normal(0.05, 0.02, still.sum()))
            values[1, still] = rng.normal(15 + 8 * season[still], 1)
            values[2, still] = 0
        tables.append(_readings(k, time, values))
    options = {"off": {"signal": "current", "below": 5}} if declares_off else {}
    return _simulated([[Life(np.inf)]] * machines, days, pd.concat(tables, ignore_index=True), options)


def bare_plant(seed, law="weibull", shape=2.0, failures=3, *, mean_life=1000.0, machines=30, is_new=True):
    """A plant without sensors, which has seen exactly `failures`. The shape of a lognormal law is its sigma."""

    def draw(rng):
        if law == "weibull":
            return Life(mean_life * rng.weibull(shape) / gamma(1 + 1 / shape))
        if law == "lognormal":
            return Life(mean_life * rng.lognormal(-(shape**2) / 2, shape))
        raise ValueError(f"{law!r} is neither weibull nor lognormal")

    histories, now = _run(np.random.default_rng(seed), draw, mean_life, machines, failures, is_new, shortest=0)
    return _simulated(histories, now, pd.DataFrame(columns=["time", "asset", *SIGNALS]), {})


def _run(rng, draw, mean_life, machines, ended, is_new, replaced=0.0, shortest=SHORTEST_RECORD):
    """Each machine's lives, and a day by which exactly `ended` have ended. Its choice tells nothing of the future."""

    def begin(born):
        life = replace(draw(rng), born=born)
        if rng.random() < replaced:
            return replace(life, cut=min(life.age_at(rng.uniform(0.6, 0.85)), life.length))
        return life

    def first():
        life = begin(0.0 if is_new else -mean_life * rng.uniform(2, 4))
        while life.end <= 0:
            life = begin(life.end)
        return life

    for _ in range(2000):
        histories, last = [[first()] for _ in range(machines)], 0.0
        for _ in range(ended):
            lives = min(histories, key=lambda lives: lives[-1].end)
            last = lives[-1].end
            lives.append(begin(last + rng.uniform(0.1, 0.9)))
        now = np.ceil(max(last + 1, shortest) + rng.random() * mean_life / machines)
        if all(lives[-1].end > now for lives in histories):
            return histories, now
    raise ValueError(f"Such a plant hardly ever has only {ended} lives that ended")


def _doomed(rng, draw, now, oldest):
    """Of 200 lives the first that is short enough for the plant's age, or else the shortest."""
    life = draw(rng)
    for _ in range(200):
        if life.length - LEAD <= oldest:
            break
        life = min(life, draw(rng), key=lambda life: life.length)
    return replace(life, born=now + LEAD - life.length)


def _worn(rng, draw, now):
    while True:
        life = draw(rng)
        age = np.ceil(life.age_at(rng.uniform(0.2, 0.9)))
        if age < life.length:
            return replace(life, born=now - age)


def _novel(rng, now):
    ramp = int(rng.uniform(20, min(90, now - 25)))
    damage = np.linspace(0, 1, ramp + 1) ** rng.uniform(0.7, 2.5)
    return Life(now + LEAD, now + LEAD - ramp, damage)


def _normal_levels(rng):
    return np.array([2.5 * rng.lognormal(0, 0.15), rng.normal(60, 4), rng.normal(40, 3)])


def _noise(rng, values, share):
    """With heavy tails. That of the vibration grows with its level."""
    deviation = np.ones_like(values) * [[1.0], [1.2], [0.8]]
    deviation[0] = share * values[0]
    return rng.lognormal(0, 0.2) * deviation * rng.standard_t(6, values.shape) / np.sqrt(1.5)


def _measure(rng, lives, now, noise, is_novel):
    """The days on which a machine ran, and its readings by signal and day."""
    spans = [np.arange(np.ceil(max(life.born, 0)), np.floor(min(life.end, now)) + 1) for life in lives]
    damage = np.concatenate([life.damage_at(span) for life, span in zip(lives, spans, strict=True)])
    days, normal = np.concatenate(spans), _normal_levels(rng)
    rise = [0, 0, 0.3 * normal[2]] if is_novel else [LIMIT - normal[0], rng.uniform(3, 10), 0]
    values = normal[:, None] + np.outer(rise, damage)
    values[1] += 4 * np.sin(2 * np.pi * days / 365.25)
    return days, values + _noise(rng, values, noise)


def _break_sensor(rng, values, fault):
    since = max(len(values) - rng.integers(10, 31), 0)
    if fault == "frozen":
        values[since:] = values[since]
    else:
        values[since:] *= rng.choice({"zero": [0.0], "swapped": [0.55, 1.8], "unit": [1 / 25.4, 25.4]}[fault])


def _name(k):
    return f"M-{k:02}"


def _date(days):
    return START + pd.to_timedelta(np.round(np.multiply(days, 86400)), "s")


def _readings(k, days, values):
    return pd.DataFrame({"time": _date(days), "asset": _name(k), **dict(zip(SIGNALS, values.round(4), strict=True))})


def _states(histories, now):
    rows = []
    for k, lives in enumerate(histories):
        for life in lives:
            if life.born < 0:
                rows.append((0.0, _name(k), "running", "inspection", life.born))
            else:
                rows.append((life.born, _name(k), "running", "new", np.nan))
            if life.end <= now and life.cut is None:
                rows.append((life.end, _name(k), "failed", "change", np.nan))
    # This sets the plant's clock where there are no readings.
    rows.append((now, _name(0), "running", "inspection", np.nan))
    states = pd.DataFrame(rows, columns=["time", "asset", "state", "kind", "installed"])
    return states.assign(time=_date(states["time"]), installed=_date(states["installed"]))


def _simulated(histories, now, readings, options, roles="ordinary", faults=""):
    running = [lives[-1] for lives in histories]
    left = np.array([life.born + life.length - now for life in running])
    damage = np.array([life.damage_at(now) for life in running])
    truth = pd.DataFrame(
        {"left": left, "role": roles, "sound": (damage < 0.5) & (left > 3 * HORIZON), "fault": faults},
        index=pd.Index(map(_name, range(len(running))), name="asset"),
    )
    moves = [{"from": "running", "to": "failed"}, {"from": "failed", "to": "running", "renews": True}]
    machine = {"states": ["running", "failed"], "down": ["failed"], "transitions": moves, "horizons": [HORIZON]}
    return Simulated({"classes": {"machine": machine | options}}, _states(histories, now), readings, truth, _date(now))


def forecast(simulated):
    """The truth, with wearline's forecast of each asset beside it and its `risk` within the horizon."""
    with Plant(simulated.settings) as plant:
        plant.learn_many(simulated.states)
        if len(simulated.readings):
            plant.learn_many(simulated.readings)
        rows = simulated.truth.join(plant.predict_many().set_index("asset"))
    return rows.assign(risk=1 - rows["reliability"])
