"""The semi-Markov chain: specify or fit it, score it, solve it, simulate it and plot it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..library.frames import labels, matrix, move_labels, normal_band, numbered
from ..library.plots import axes, plain
from ..numerics.arrays import Array, Seed
from .fitting import fit_model
from .laws import FAMILIES, Sojourn
from .measures import Occupancy, kernel_variance, time_within
from .model import SHARING, Model
from .parts import (
    Walk,
    checked_initial,
    checked_matrix,
    checked_steps,
    chosen,
    information_criterion,
    simulated,
    stationary_law,
)
from .sequences import Pair, Runs, Tally, checked_states, read_sequences

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DependsOn = Literal["both", "from", "to", "none"]
CensoredStart = bool | Literal["exact"]

# In long sequences, each state has about as many stays as the stationary chain would give it.
_ABOUT_AS_MANY = 0.05


@dataclass(frozen=True)
class _Data:
    """What a chain was fitted to."""

    runs: Runs
    steps: int
    censored_start: CensoredStart
    censored_end: bool


class SemiMarkovChain:
    """A semi-Markov chain in discrete time.

    `sojourns` maps each `(from, to)` to its law. By `depends_on`, it may map states to laws, or be one law.

    A measure is a Series. With a `level`, a fitted chain gives a frame with its interval and variance instead.

    >>> from wearline.models.discrete import Geometric, Uniform
    >>> chain = SemiMarkovChain("ud", [1, 0], [[0, 1], [1, 0]], {("u", "d"): Geometric(0.1), ("d", "u"): Uniform(3)})
    >>> chain.reliability(2, up=["u"]).round(2).tolist()
    [1.0, 0.9, 0.81]
    """

    def __init__(
        self,
        states: Iterable[Any],
        initial: Any,
        transitions: Any,
        sojourns: Mapping[Any, Sojourn] | Sojourn,
        *,
        depends_on: DependsOn | None = None,
    ) -> None:
        self._states = names = checked_states(states)
        chances = checked_matrix(transitions, names, names)
        for k in np.flatnonzero(chances.diagonal()).tolist():
            cause = "is never left" if chances[k, k] == 1 else "leads to itself"
            raise ValueError(f"{names[k]!r} {cause}. The diagonal of transitions must be 0, as the laws give the stays")
        if depends_on is None:
            by_state = isinstance(sojourns, Mapping) and all(key in names for key in sojourns)
            depends_on = "from" if by_state else "both" if isinstance(sojourns, Mapping) else "none"
        laws = {(i, j): _of_a_move(sojourns, (i, j), names, depends_on) for i, j in np.argwhere(chances).tolist()}
        self._model, self._initial, self._data = Model(chances, laws, depends_on), checked_initial(initial, names), None
        for pairs in self._model.groups:
            for i, j in pairs:
                if not isinstance(laws[i, j], Sojourn):
                    raise TypeError(f"the law of {names[i]!r} → {names[j]!r} is {laws[i, j]!r}, and not a discrete one")
                if laws[i, j] != laws[pairs[0]]:
                    raise ValueError(
                        f"with depends_on={depends_on!r}, {names[i]!r} → {names[j]!r} cannot have a law of its own"
                    )

    @classmethod
    def fit(
        cls,
        sequences: Any,
        states: Iterable[Any] | None = None,
        law: str | type[Sojourn] | Mapping[Any, str | type[Sojourn]] = "nonparametric",
        depends_on: DependsOn = "both",
        censored_start: CensoredStart = False,
        censored_end: bool = False,
        *,
        initial: Literal["first", "stationary", "frequency", "uniform"] | Mapping[Any, float] = "first",
    ) -> Self:
        """By maximum likelihood. `law` is one family, or a mapping like `sojourns`.

        Unless `censored_end`, each sequence's last run is left out. `censored_start=True` counts a first run as
        right-censored, which lengthens the stays. `"exact"` takes the sequence to open at a random moment.
        """
        read = read_sequences(sequences, states)
        runs, names, size = Runs.of(read, censored_start, censored_end), read.states, len(read.states)
        chosen("depends_on", depends_on, SHARING)
        for k in np.flatnonzero(~runs.moves(size).any(axis=1)).tolist():
            cause = "is never left in" if k in read.codes else "never occurs in, and so is never left in,"
            raise ValueError(f"{names[k]!r} {cause} these sequences. Nothing can be learned of its stays")

        def family_of(pair: Pair) -> type[Sojourn]:
            given = _of_a_move(law, pair, names, depends_on)
            return (
                given
                if given in FAMILIES.values()
                else chosen("law", given, FAMILIES | {"table": FAMILIES["nonparametric"]})
            )

        model = fit_model(runs, size, family_of, depends_on)
        laws = {(names[i], names[j]): own for (i, j), own in model.laws.items()}
        chain = cls(names, np.full(size, 1 / size), model.transitions, laws, depends_on=depends_on)
        estimators = {
            "first": lambda: np.bincount(read.codes[read.starts], minlength=size) / len(read.lengths),
            "stationary": lambda: chain.stationary().to_numpy(),
            "frequency": lambda: np.bincount(read.codes, minlength=size) / len(read.codes),
            "uniform": lambda: np.full(size, 1 / size),
        }
        given = isinstance(initial, Mapping)
        chain._initial = checked_initial(initial, names) if given else chosen("initial", initial, estimators)()
        chain._data = _Data(runs, len(read.codes), censored_start, censored_end)
        return chain

    def __repr__(self) -> str:
        fitted = f", fitted to {self._data.steps:,} steps" if self._data else ""
        return f"SemiMarkovChain{fitted}\n{self.summary().to_string(float_format='{:.4g}'.format, max_colwidth=70)}"

    @property
    def states(self) -> list[Any]:
        return list(self._states)

    @property
    def initial(self) -> pd.Series:
        return self._by_state("initial", self._initial)

    @property
    def transitions(self) -> pd.DataFrame:
        return matrix(self._model.transitions, self._states)

    @property
    def sojourns(self) -> dict[tuple[Any, Any], Sojourn]:
        return {(self._states[i], self._states[j]): law for (i, j), law in self._model.laws.items()}

    def summary(self) -> pd.DataFrame:
        model = self._model
        rows = [(model.transitions[pair], model.lengths[pair], law) for pair, law in model.laws.items()]
        return pd.DataFrame(rows, move_labels(list(self.sojourns)), pd.Index(["probability", "mean", "law"]))

    @property
    def max_log_likelihood(self) -> float | None:
        """The log-likelihood of the fit, without a term for the first state. None unless the chain was fitted."""
        return self._data and self.log_likelihood()

    def log_likelihood(
        self, sequences: Any = None, *, censored_start: CensoredStart | None = None, censored_end: bool | None = None
    ) -> float:
        """By default of the sequences that it was fitted to, and censored as they were."""
        return self._model.log_likelihood(self._scored(sequences, censored_start, censored_end).runs)

    def aic(
        self, sequences: Any = None, *, censored_start: CensoredStart | None = None, censored_end: bool | None = None
    ) -> float:
        data = self._scored(sequences, censored_start, censored_end)
        return information_criterion(self._model.log_likelihood(data.runs), self._model.free, None)

    def bic(
        self, sequences: Any = None, *, censored_start: CensoredStart | None = None, censored_end: bool | None = None
    ) -> float:
        data = self._scored(sequences, censored_start, censored_end)
        return information_criterion(self._model.log_likelihood(data.runs), self._model.free, data.steps)

    def kernel(self, k: int) -> Array:
        """q_ij(t) for t up to k, as `[t, from, to]`."""
        return self._model.kernel(checked_steps(k))

    def kernel_variance(self, k: int) -> Array:
        return kernel_variance(self._model, checked_steps(k), self._rarity())

    def reliability(self, k: int, up: Iterable[Any], *, level: float | None = None) -> Any:
        """The chance of having been up at every step, for steps 0 to k."""
        return self._curve("reliability", self._occupancy(k, up, "reliability"), level)

    def availability(self, k: int, up: Iterable[Any], *, level: float | None = None) -> Any:
        return self._curve("availability", self._occupancy(k, up, "availability"), level)

    def maintainability(self, k: int, up: Iterable[Any], *, level: float | None = None) -> Any:
        """The chance of having been up at some step."""
        return self._curve("maintainability", self._occupancy(k, up, "maintainability"), level)

    def failure_rate(
        self, k: int, up: Iterable[Any], kind: Literal["bmp", "rg"] = "bmp", *, level: float | None = None
    ) -> Any:
        """1 − R(t) / R(t − 1), or Roy and Gupta's −log(R(t) / R(t − 1)). It is 0 where that is not defined."""
        logarithmic, lasting = chosen("kind", kind, {"bmp": False, "rg": True}), self._occupancy(k, up, "reliability")
        now, variance = lasting.curve, None
        before = np.append(1, now[:-1])
        defined = now > 0 if logarithmic else before > 0
        with np.errstate(all="ignore"):
            ratio = np.minimum(now / before, 1)
            rate = np.where(defined, np.abs(np.log(ratio)) if logarithmic else 1 - ratio, 0)
            if level is not None:
                own, across = (lasting.covariance(self._rarity(), lag) for lag in (0, 1))
                spread = own - 2 * ratio * across + ratio**2 * np.append(0, own[:-1])
                variance = np.where(
                    defined, np.where(before > 1e-140, spread, np.nan) / (now if logarithmic else before) ** 2, 0
                )
        return self._result("failure_rate", _steps(len(rate)), rate, variance, level, np.inf if logarithmic else 1)

    def mttf(self, up: Iterable[Any], *, level: float | None = None) -> Any:
        """From each up state, in the order of `states`."""
        return self._time_within("mttf", self._up(up), level)

    def mttr(self, up: Iterable[Any], *, level: float | None = None) -> Any:
        """From each down state."""
        return self._time_within("mttr", ~self._up(up), level)

    def mean_sojourn_times(self) -> pd.Series:
        return self._by_state("mean_sojourn_time", self._model.means)

    def mean_recurrence_times(self) -> pd.Series:
        """From one entry to the next. It is infinite for a state that is left for good."""
        visits = self.embedded_stationary().to_numpy()
        with np.errstate(divide="ignore"):
            return self._by_state("mean_recurrence_time", visits @ self._model.means / visits)

    def embedded_stationary(self) -> pd.Series:
        """Each state's share of the stays in the long run."""
        return self._by_state(
            "embedded_stationary", stationary_law(sparse.csr_array(self._model.transitions), self._states)
        )

    def stationary(self) -> pd.Series:
        """The limit law: each state's share of the steps in the long run."""
        return self._by_state("stationary", self._model.means / self.mean_recurrence_times().to_numpy())

    def simulate(self, length: int | Sequence[int], *, rng: Seed = None) -> Any:
        """An array of so many states, or a list of arrays for a list of lengths."""
        model, generator = self._model, np.random.default_rng(rng)
        walk = Walk(lambda state: (np.arange(model.size), model.transitions[state]), generator)

        def codes(steps: int) -> Array:
            state, parts, done, usual = int(generator.choice(model.size, p=self._initial)), [], 0, model.means.max()
            while done < steps:
                path = walk.path(state, math.ceil((steps - done) / usual) + 3)
                moves, stays = path[:-1] * model.size + path[1:], np.empty(len(path) - 1, np.int64)
                for move in np.flatnonzero(np.bincount(moves)).tolist():
                    own = np.flatnonzero(moves == move)
                    stays[own] = model.laws[divmod(move, model.size)]._sample(len(own), generator)
                ends = np.minimum(np.cumsum(np.minimum(stays, steps)), steps - done)
                parts.append(np.repeat(path[:-1], np.diff(ends, prepend=0)))
                state, done, usual = int(path[-1]), done + ends[-1], stays.mean()
            return np.concatenate(parts)

        return simulated(length, self._states, codes)

    def plot(self, source: Any = None, target: Any = None, *, k: int | None = None, ax: Axes | None = None) -> Axes:
        """The laws of the stays, or of those from or to a state. A single fitted law has the whole stays beside it."""
        ends = [range(self._model.size) if end is None else numbered([end], self._states) for end in (source, target)]
        groups = [pairs for pairs in self._model.groups if any(i in ends[0] and j in ends[1] for i, j in pairs)]
        if not groups:
            raise ValueError(f"there is no move from {source!r} to {target!r}")
        laws, ax = [self._model.laws[pairs[0]] for pairs in groups], axes(ax)
        steps = np.arange(
            1, 1 + (min(max(law._reach(0.01) for law in laws), 2000) if k is None else checked_steps(k, least=1))
        )
        drawn, names = [], []
        if self._data and len(groups) == 1:
            seen = Tally.of(self._data.runs.whole[pair] for pair in groups[0] if pair in self._data.runs.whole)
            drawn, names = [ax.bar(seen.lengths, seen.counts / max(seen.total, 1), color="0.8")], ["whole stays seen"]
        for pairs, law in zip(groups, laws, strict=True):
            drawn += ax.plot(steps, law.probability(steps), marker="o" if len(steps) < 60 else None, markersize=4)
            names.append(
                plain(
                    tuple(
                        self._states[own.pop()] if len(own) == 1 else "any"
                        for own in map(set, zip(*pairs, strict=True))
                    )
                )
            )
        ax.set(xlabel="length of the stay, in steps", ylabel="probability", xlim=(0.5, steps[-1] + 0.5), ylim=(0, None))
        ax.legend(drawn, names, fontsize="small", ncols=1 + len(names) // 7)
        return ax

    def _scored(self, sequences: Any, start: CensoredStart | None, end: bool | None) -> _Data:
        if sequences is None:
            if self._data is None or start is not None or end is not None:
                raise ValueError("give the sequences to score")
            return self._data
        start = (self._data is not None and self._data.censored_start) if start is None else start
        end = (self._data is not None and self._data.censored_end) if end is None else end
        read = read_sequences(sequences, self._states)
        return _Data(Runs.of(read, start, end), len(read.codes), start, end)

    def _rarity(self) -> Array:
        """The mean recurrence times, unless the sequences are too short or too few for those to hold."""
        if self._data is None:
            raise ValueError("only a fitted chain has variances and intervals")
        seen = self._data.steps / self._data.runs.moves(self._model.size).sum(axis=1)
        try:
            expected = self.mean_recurrence_times().to_numpy()
        except ValueError:
            return seen
        return expected if (np.abs(expected / seen - 1) < _ABOUT_AS_MANY).all() else seen

    def _up(self, up: Iterable[Any]) -> Array:
        names = (
            [up] if not isinstance(up, Iterable) or (isinstance(up, str | tuple) and up in self._states) else list(up)
        )
        if isinstance(up, str) and not set(up) <= set(self._states):
            names = [up]
        marked = np.isin(np.arange(self._model.size), numbered(names, self._states))
        if marked.all() or not marked.any():
            raise ValueError("up must name at least one state, and leave at least one down")
        return marked

    def _occupancy(self, k: int, up: Iterable[Any], measure: str) -> Occupancy:
        wanted = self._up(up) ^ (measure == "maintainability")
        return Occupancy(self._model, self._initial, wanted | (measure == "availability"), wanted, checked_steps(k))

    def _curve(self, measure: str, occupancy: Occupancy, level: float | None) -> Any:
        values = 1 - occupancy.curve if measure == "maintainability" else occupancy.curve
        variance = None if level is None else occupancy.covariance(self._rarity())
        return self._result(measure, _steps(len(values)), values, variance, level, 1)

    def _time_within(self, measure: str, within: Array, level: float | None) -> Any:
        times, variance = time_within(self._model, within, None if level is None else self._rarity())
        return self._result(measure, labels(self._states)[within], times, variance, level, np.inf)

    def _result(
        self, measure: str, index: Any, values: Array, variance: Array | None, level: float | None, top: float
    ) -> Any:
        if level is None or variance is None or self._data is None:
            found = pd.Series(values, index, name=measure)
        else:
            found = normal_band(index, values, variance, self._data.steps, level, top)
        found.attrs["measure"] = measure
        return found

    def _by_state(self, name: str, values: Array) -> pd.Series:
        return pd.Series(values, labels(self._states), name=name)


def _steps(count: int) -> pd.RangeIndex:
    return pd.RangeIndex(count, name="step")


def _of_a_move(given: Any, pair: Pair, states: Sequence[Any], depends_on: str) -> Any:
    """From one thing for all moves, or a mapping by move or by the state that decides."""
    if not isinstance(given, Mapping):
        return given
    for key in given:
        numbered(key if isinstance(key, tuple) and key not in states else [key], states)
    move = states[pair[0]], states[pair[1]]
    deciding = move[chosen("depends_on", depends_on, SHARING)]
    for key in (move, *(deciding if len(deciding) == 1 else ())):
        if key in given:
            return given[key]
    raise ValueError(f"no law is given for {move[0]!r} → {move[1]!r}")
