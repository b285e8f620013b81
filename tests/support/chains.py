"""The workload of the smmR timings, and a simulator for it that uses nothing of wearline."""

import numpy as np

STATES = "abcd"
TRANSITIONS = np.array([np.roll([0, 0.5, 0.3, 0.2], i) for i in range(4)])
WEIBULLS = {(i, j): (0.6 + 0.05 * (i + j), 0.9 + 0.1 * j) for i in range(4) for j in range(4) if i != j}


def sequence(steps, rng, stay=None):
    """From a. `stay` draws the lengths for arrays of moves, and is by default the discrete Weibull law."""
    path = np.append(0, np.cumsum(rng.choice([1, 2, 3], steps, p=[0.5, 0.3, 0.2]))) % 4
    i, j = path[:-1], path[1:]
    lengths = (
        stay(i, j)
        if stay
        else np.ceil((np.log(rng.random(steps)) / np.log(0.6 + 0.05 * (i + j))) ** (1 / (0.9 + 0.1 * j)))
    )
    return "".join(np.array(list(STATES))[np.repeat(i, lengths.astype(int))[:steps]])


def chain():
    from wearline.models.discrete import DiscreteWeibull, SemiMarkovChain

    laws = {(STATES[i], STATES[j]): DiscreteWeibull(*parameters) for (i, j), parameters in WEIBULLS.items()}
    return SemiMarkovChain(STATES, [1, 0, 0, 0], TRANSITIONS, laws)
