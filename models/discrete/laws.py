"""Laws for a stay of 1, 2, … steps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..laws.base import complement, floats
from ..numerics.arrays import Array, Seed

_LONGEST = 1 << 60
_SUMMED = 3000


class Sojourn(ABC):
    """The law of a stay that lasts a whole number of steps."""

    name: ClassVar[str]

    def probability(self, x: ArrayLike) -> Array:
        """f(x) = P(X = x)."""
        steps = floats(x)
        with np.errstate(divide="ignore"):
            return np.exp(self._log_probability(np.maximum(steps.round(), 1))) * ((steps >= 1) & (steps % 1 == 0))

    def survival(self, x: ArrayLike) -> Array:
        """S(x) = P(X ≥ x)."""
        with np.errstate(divide="ignore"):
            return np.exp(self._log_survival(np.maximum(np.ceil(floats(x)), 1)))

    @abstractmethod
    def expectation(self) -> float: ...

    def sample(self, size: int, *, rng: Seed = None) -> Array:
        return self._sample(size, np.random.default_rng(rng))

    @abstractmethod
    def _log_probability(self, x: Array) -> Array: ...

    @abstractmethod
    def _log_survival(self, x: Array) -> Array: ...

    @abstractmethod
    def _sample(self, size: int, rng: np.random.Generator) -> Array: ...

    @property
    def _free(self) -> int:
        """How many parameters it has."""
        return 1

    def _reach(self, tail: float) -> int:
        """A length that is reached with a chance of at most `tail`."""
        lengths = np.unique(np.geomspace(1, _LONGEST, 600).astype(np.int64))
        return int(lengths[np.argmax(np.append(self.survival(lengths[:-1]) <= tail, True))])


class Smooth(Sojourn):
    """A family whose parameters, as `_theta`, range over an interval each."""

    _LIMITS: ClassVar[tuple[tuple[float, float], ...]]

    @property
    @abstractmethod
    def _theta(self) -> Array: ...

    @classmethod
    @abstractmethod
    def _at(cls, theta: Array) -> Self: ...

    @classmethod
    @abstractmethod
    def _guess(cls, mean: float, variance: float) -> Self: ...

    @property
    def _free(self) -> int:
        return len(self._LIMITS)


def _require(holds: bool, law: Sojourn, rule: str) -> None:
    if not holds:
        raise ValueError(f"{law!r}: {rule}")


def _log(x: float) -> float:
    return math.log(max(x, 1e-300))


@dataclass(frozen=True)
class Uniform(Sojourn):
    """Each of 1, …, n is as likely."""

    name = "uniform"
    n: int

    def __post_init__(self) -> None:
        _require(1 <= self.n < _LONGEST and self.n == int(self.n), self, "n must be a whole number from 1")
        object.__setattr__(self, "n", int(self.n))

    def expectation(self) -> float:
        return (self.n + 1) / 2

    def _log_probability(self, x: Array) -> Array:
        return np.log((x <= self.n) / self.n)

    def _log_survival(self, x: Array) -> Array:
        return np.log(np.maximum(self.n + 1 - x, 0) / self.n)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.integers(1, self.n + 1, size)


@dataclass(frozen=True)
class Geometric(Smooth):
    """Each step ends the stay with the chance p."""

    name = "geometric"
    _LIMITS = ((-30, 30),)
    p: float

    def __post_init__(self) -> None:
        _require(0 < self.p <= 1, self, "p must be above 0 and at most 1")

    def expectation(self) -> float:
        return 1 / self.p

    def _log_probability(self, x: Array) -> Array:
        return math.log(self.p) + self._log_survival(x)

    def _log_survival(self, x: Array) -> Array:
        return special.xlog1py(x - 1, -self.p)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.geometric(self.p, size)

    @property
    def _theta(self) -> Array:
        return np.array([_log(1 / self.p - 1)])

    @classmethod
    def _at(cls, theta: Array) -> Self:
        return cls(1 / (1 + math.exp(theta[0])))

    @classmethod
    def _guess(cls, mean: float, variance: float) -> Self:
        return cls(1 / mean)


@dataclass(frozen=True)
class Poisson(Smooth):
    """One step, plus a Poisson number with this mean."""

    name = "poisson"
    _LIMITS = ((-30, 30),)
    mean: float

    def __post_init__(self) -> None:
        _require(0 <= self.mean < _LONGEST, self, "the mean must be a number that is not negative")

    def expectation(self) -> float:
        return 1 + self.mean

    def _log_probability(self, x: Array) -> Array:
        return special.xlogy(x - 1, self.mean) - self.mean - special.gammaln(x)

    def _log_survival(self, x: Array) -> Array:
        # Where the tail underflows, its first term is nearly all of it.
        tail = np.where(x > 1, special.gammainc(np.maximum(x - 1, 1), self.mean), 1)
        return np.maximum(np.log(tail), self._log_probability(x))

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return 1 + rng.poisson(self.mean, size)

    @property
    def _theta(self) -> Array:
        return np.array([_log(self.mean)])

    @classmethod
    def _at(cls, theta: Array) -> Self:
        return cls(math.exp(theta[0]))

    @classmethod
    def _guess(cls, mean: float, variance: float) -> Self:
        return cls(max(mean - 1, 0.0))


@dataclass(frozen=True)
class DiscreteWeibull(Smooth):
    """S(x) = q ** ((x − 1) ** beta).

    >>> DiscreteWeibull(q=0.5, beta=2).survival([1, 2, 3]).round(4).tolist()
    [1.0, 0.5, 0.0625]
    """

    name = "discrete_weibull"
    _LIMITS = ((-12, 30), (-3, 5))
    q: float
    beta: float
    _log_scale: float | None = field(default=None, kw_only=True, repr=False, compare=False)
    """Long and regular stays have a q so near to 1 that it has lost its digits. A fit keeps them here."""

    def __post_init__(self) -> None:
        _require(0 < self.q < 1 or self._log_scale is not None, self, "q must lie between 0 and 1")
        _require(0 < self.beta < math.inf, self, "beta must be a positive number")

    def expectation(self) -> float:
        """The first terms of Σ S(x), and the rest by Euler and Maclaurin."""
        level, power = self._level(np.arange(1.0, _SUMMED + 2)), 1 / self.beta
        with np.errstate(divide="ignore", over="ignore"):
            rest = np.exp(self._theta[0] + math.lgamma(1 + power) + np.log(special.gammaincc(power, level[-1])))
        ends = math.exp(-level[-1]) * (0.5 + self.beta * level[-1] / (12 * _SUMMED))
        return float(np.exp(-level[:-1]).sum() + rest + ends)

    def _level(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.exp(np.minimum(self.beta * (np.log(x - 1) - self._theta[0]), 200))

    def _log_probability(self, x: Array) -> Array:
        level = self._level(x)
        return -level - complement(self._level(x + 1) - level)

    def _log_survival(self, x: Array) -> Array:
        return -self._level(x)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        logs = self._theta[0] + np.log(rng.exponential(size=size) + 1e-300) / self.beta
        return 1 + np.exp(np.minimum(logs, 40)).astype(np.int64)

    @cached_property
    def _theta(self) -> Array:  # pyright: ignore[reportIncompatibleMethodOverride]
        log_scale = -math.log(-math.log(self.q)) / self.beta if self._log_scale is None else self._log_scale
        return np.array([log_scale, math.log(self.beta)])

    @classmethod
    def _at(cls, theta: Array) -> Self:
        beta = math.exp(theta[1])
        return cls(math.exp(-math.exp(min(-beta * theta[0], 200))), beta, _log_scale=float(theta[0]))

    @classmethod
    def _guess(cls, mean: float, variance: float) -> Self:
        beta = float(np.clip(((mean - 0.5) / math.sqrt(variance + 0.05)) ** 1.086, 0.2, 8))
        return cls._at(np.array([math.log(mean - 0.5) - math.lgamma(1 + 1 / beta), math.log(beta)]))


@dataclass(frozen=True)
class NegativeBinomial(Smooth):
    """One step, plus a negative binomial number whose mean is size (1 − p) / p."""

    name = "negative_binomial"
    _LIMITS = ((-15, 30), (-12, 16))
    size: float
    p: float

    def __post_init__(self) -> None:
        _require(0 < self.size < math.inf, self, "size must be a positive number")
        _require(0 < self.p <= 1, self, "p must be above 0 and at most 1")

    def expectation(self) -> float:
        return 1 + self.size * (1 - self.p) / self.p

    def _log_probability(self, x: Array) -> Array:
        size, k = self.size, x - 1
        if size < 1e3:
            rising = special.gammaln(size + k) - math.lgamma(size)
        else:
            # Near the Poisson limit, that difference would lose its digits. Stirling's series keeps them.
            rising = (size + k - 0.5) * np.log1p(k / size) + k * (math.log(size) - 1) - k / (12 * size * (size + k))
        return rising - special.gammaln(x) + size * math.log(self.p) + special.xlog1py(k, -self.p)

    def _log_survival(self, x: Array) -> Array:
        tail = np.where(x > 1, special.betainc(np.maximum(x - 1, 1), self.size, 1 - self.p), 1)
        return np.maximum(np.log(tail), self._log_probability(x))

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return 1 + rng.negative_binomial(self.size, self.p, size)

    @property
    def _theta(self) -> Array:
        return np.array([_log(self.expectation() - 1), math.log(self.size)])

    @classmethod
    def _at(cls, theta: Array) -> Self:
        return cls(math.exp(theta[1]), float(special.expit(theta[1] - theta[0])))

    @classmethod
    def _guess(cls, mean: float, variance: float) -> Self:
        extra = max(mean - 1, 1e-3)
        return cls._at(np.log([extra, extra**2 / max(variance - extra, extra / 20)]))


@dataclass(frozen=True)
class Table(Sojourn):
    """A law given by its chances: `pmf[0]` is that of one step, and so on."""

    name = "table"
    pmf: Sequence[float]

    def __post_init__(self) -> None:
        masses = floats(self.pmf)
        if masses.ndim != 1 or not (masses >= 0).all() or abs(masses.sum() - 1) > 1e-3:
            raise ValueError(f"a table needs a list of chances that sum to 1, not to {masses.sum():.6g}")
        object.__setattr__(self, "pmf", tuple((masses / masses.sum()).tolist()))

    def expectation(self) -> float:
        return float(self._tails.sum())

    @cached_property
    def _masses(self) -> Array:
        return np.append(self.pmf, 0)

    @cached_property
    def _tails(self) -> Array:
        return np.minimum(np.cumsum(self._masses[::-1])[::-1], 1)

    @property
    def _free(self) -> int:
        return int(np.count_nonzero(self._masses)) - 1

    def _log_probability(self, x: Array) -> Array:
        return np.log(self._masses[np.minimum(x - 1, len(self.pmf)).astype(np.int64)])

    def _log_survival(self, x: Array) -> Array:
        return np.log(self._tails[np.minimum(x - 1, len(self.pmf)).astype(np.int64)])

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return 1 + rng.choice(len(self.pmf), size, p=self.pmf)


FAMILIES: dict[str, type[Sojourn]] = {
    "nonparametric": Table,
    **{law.name: law for law in (Uniform, Geometric, Poisson, DiscreteWeibull, NegativeBinomial)},
}
