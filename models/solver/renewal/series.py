"""Renewal equations on evenly spaced steps, where they are equations between power series of matrices."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array


def renewal_series(q: Array, right: Array | None = None) -> Array:
    """The x `[step, i, column]` with x = right + q * x. By default it is ψ: the chance of an entry at each step.

    The recursion only adds products, so a tiny chance keeps its digits, and one that is zero stays zero.
    """
    steps, size = len(q), q.shape[1]
    if right is None:
        right = np.zeros(q.shape)
        right[0] = np.eye(size)
    at_once = np.linalg.inv(np.eye(size) - q[0])
    longest = int(np.flatnonzero(np.append(True, q[1:].any(axis=(1, 2))))[-1])
    # The lags side by side, longest first, so that each step is one product.
    lags = at_once @ q[longest:0:-1].transpose(1, 0, 2).reshape(size, -1)
    x = (at_once @ right).reshape(steps * size, -1)
    for step in range(1, steps):
        back = min(step, longest)
        x[step * size : (step + 1) * size] += lags[:, (longest - back) * size :] @ x[(step - back) * size : step * size]
    return x.reshape(right.shape)
