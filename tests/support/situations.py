"""What wearline says in the situations that plants are really in. Each function runs one simulated plant."""

from .plants import HORIZON, bare_plant, forecast, sound_plant, wearing_plant


def judged(simulated):
    rows = forecast(simulated)
    return rows.assign(
        flagged=rows["flags"].map(bool),
        early=rows["left"] < rows["life_p05"],
        covered=rows["left"].between(rows["life_p05"], rows["life_p95"].fillna(float("inf"))),
        brier=(rows["risk"] - (rows["left"] <= HORIZON)) ** 2,
    )


def about_to_fail(seed, physics, mean_life, failures, fails_at):
    """One machine that is five days from failing."""
    return judged(wearing_plant(seed, physics, mean_life, failures, fails_at=fails_at, doomed=1)).tail(1)


def worn_after_replacements(seed, physics, mean_life, replaced):
    """Worn machines, in a plant where that share of 30 worn ones was replaced in time."""
    return judged(wearing_plant(seed, physics, mean_life, 30, replaced=replaced, worn=20)).query("role == 'worn'")


def failing_in_a_new_way(seed, physics, mean_life):
    return judged(wearing_plant(seed, physics, mean_life, 10, novel=3)).query("role == 'novel'")


def with_a_faulty_sensor(seed, physics, mean_life, fault):
    """Sound and worn machines whose vibration sensor has the fault."""
    return judged(wearing_plant(seed, physics, mean_life, 10, worn=10, fault=fault)).query("fault != ''")


def sound(seed, declares_off):
    return judged(sound_plant(seed, declares_off=declares_off))


def without_sensors(seed, law, shape, failures, is_new):
    return judged(bare_plant(seed, law, shape, failures, is_new=is_new))
