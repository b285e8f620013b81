"""A class whose risks are known in closed form: each grade fails at a constant rate."""

import math

from .plant import machine, move

RISKS = {"r05": 0.05, "r19": 0.19, "r29": 0.29, "r31": 0.31}
"""Of failing within the horizon of 10 days."""
GRADES = machine(
    *(move(grade, "failed", "exponential", -10 / math.log(1 - risk)) for grade, risk in RISKS.items()),
    move("failed", "r05", "exponential", 1, renews=True),
    down=["failed"],
    learn=False,
)
RULE = {"name": "at risk", "measure": "reliability", "below": 0.7, "clear": 0.8}


def graded(time, asset, grade):
    return time, asset, grade, "new"
