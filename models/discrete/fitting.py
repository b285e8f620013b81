"""Maximum likelihood for a semi-Markov chain, jointly over the transitions and the laws.

Only the move that will end an open run is unknown. EM shares those runs out, and each law is then fitted on its own.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from ..numerics.arrays import Array
from .laws import Sojourn, Table, Uniform
from .model import Model, sharing
from .sequences import NONE, Pair, Runs, Tally
from .stays import StayEvidence, shares_at_a_cost

_MOST_ROUNDS = 2000
_GAIN_LEFT = 1e-6
_ROUNDS_TO_COMPARE_STARTS = 6
# With fewer runs open, it makes no difference where they are first thought to be bound.
_FEW_OPEN = 0.01

Shares = tuple[dict[int, Array], dict[int, Array]]
"""For the open and for the passing runs of each state: the share `[next state, length]` of each move."""


class _Fitter:
    """Fits a chain's transitions and sojourn laws to its runs."""

    def __init__(self, runs: Runs, size: int, family_of: Callable[[Pair], type[Sojourn]], depends_on: str) -> None:
        self._runs, self._size, self._depends_on, self._moves = runs, size, depends_on, runs.moves(size)
        groups = sharing(sorted({*runs.whole, *runs.cut}), depends_on).values()
        self._groups = [(pairs, family_of(pairs[0])) for pairs in groups]
        self._unsure = (runs.open, runs.passing)

    def fit(self) -> Model:
        runs, starts = self._runs, [self._maximised(shares, None) for shares in self._first_shares()]
        if not (runs.exact or (runs.open and self._depends_on in ("both", "to"))):
            return starts[0]
        if len(starts) > 1:
            starts = [self._climbed(start, _ROUNDS_TO_COMPARE_STARTS)[0] for start in starts]
        model, settled = self._climbed(max(starts, key=lambda start: start.log_likelihood(runs)), _MOST_ROUNDS)
        if not settled:
            warnings.warn("The fit had not settled when it was stopped. The sequences may be too short.", stacklevel=4)
        return model

    def _first_shares(self) -> Iterator[Shares]:
        """Yield the shares to start from.

        The first are as the moves were seen. With many open runs others lean to each exit, where a peak may lie.
        """
        yield self._shares(lambda state, _: self._moves[state][:, None] * self._may_end(state, _))
        going = sum(own.total for tallies in self._unsure for own in tallies.values())
        smooth = any(family is not Table for _, family in self._groups)
        if smooth and self._depends_on in ("both", "to") and going > _FEW_OPEN * self._moves.sum():
            ranks, exits = np.cumsum(self._moves > 0, axis=1), (self._moves > 0).sum(axis=1, keepdims=True)
            for rank in range(exits.max() if exits.max() > 1 else 0):
                leaning = (self._moves > 0) * (0.01 + (ranks % exits == rank % exits))
                yield self._shares(lambda state, _, weights=leaning: weights[state][:, None])

    def _may_end(self, state: int, runs: Tally) -> Array:
        """A table of its own gains nothing from mass beyond its longest stay, while another exit has some there."""
        tables = {pairs[0] for pairs, family in self._groups if family is Table and self._depends_on == "both"}
        longest = np.zeros(self._size)
        for j in np.flatnonzero(self._moves[state]).tolist():
            own = max(tallies.get((state, j), NONE).longest for tallies in (self._runs.whole, self._runs.cut))
            longest[j] = own if (state, j) in tables and not self._runs.exact else np.inf
        return (longest[:, None] >= runs.lengths) | (longest.max() < runs.lengths)

    def _shares(self, weights: Callable[[int, Tally], Array]) -> Shares:
        going, passing = ({state: weights(state, own) for state, own in tallies.items()} for tallies in self._unsure)
        return {i: w / w.sum(axis=0) for i, w in going.items()}, {i: w / w.sum(axis=0) for i, w in passing.items()}

    def _expected(self, model: Model) -> Shares:
        going, passing = (
            {state: special.softmax(model.bound_for(state, own, bool(k)), axis=0) for state, own in tallies.items()}
            for k, tallies in enumerate(self._unsure)
        )
        return going, passing

    def _maximised(self, shares: Shares, before: Model | None) -> Model:
        runs, moves, parts = self._runs, self._moves.copy(), ({}, {})
        for tallies, own_shares, part in zip(self._unsure, shares, parts, strict=True):
            for state, own in tallies.items():
                counts = own_shares[state] * own.counts
                # A sliver of a run must not hold a bounded law open.
                counts[counts < 1e-12] = 0
                moves[state] += counts.sum(axis=1)
                part |= {(state, j): Tally(own.lengths, row) for j, row in enumerate(counts)}
        # The exact term has -log of each state's mean stay. Its tangent lies below it, and takes its place.
        prices = np.zeros(self._size) if before is None or not runs.exact else runs.windows(self._size) / before.means
        lengths = before.lengths if before is not None and runs.exact else np.zeros_like(moves)
        transitions = np.array([shares_at_a_cost(*row) for row in zip(moves, prices[:, None] * lengths, strict=True)])
        laws: dict[Pair, Sojourn] = {}
        for pairs, family in self._groups:
            whole, cut, going, passing = (
                [part.get(pair, NONE) for pair in pairs] for part in (runs.whole, runs.cut, *parts)
            )
            cost = sum(prices[i] * transitions[i, j] for i, j in pairs)
            evidence, law = (
                StayEvidence(Tally.of(whole), Tally.of(cut + going), Tally.of(passing), cost),
                before and before.laws[pairs[0]],
            )
            if law is None or cost or any(part is not NONE for part in going + passing):
                law = evidence.likeliest(family, law)
            laws |= dict.fromkeys(pairs, law)
        return Model(transitions, dict(sorted(laws.items())), self._depends_on)

    def _climbed(self, model: Model, rounds: int) -> tuple[Model, bool]:
        value, gain = model.log_likelihood(self._runs), np.inf
        for _ in range(rounds):
            model = self._tightened(self._maximised(self._expected(model), model))
            before, gain = gain, model.log_likelihood(self._runs) - value
            value += gain
            # The gains shrink by a steady factor, so their sum from here on is known.
            if gain < 1e-9 or (gain < before < np.inf and gain * before / (before - gain) < _GAIN_LEFT):
                return model, True
        return model, False

    def _tightened(self, model: Model) -> Model:
        """EM cannot move a uniform law's bound past an open run, so that is tried on the likelihood itself."""
        for pairs, _ in self._groups:
            if isinstance(law := model.laws[pairs[0]], Uniform):
                longest = max(
                    part.get(pair, NONE).longest for part in (self._runs.whole, self._runs.cut) for pair in pairs
                )
                bounds = {n for n in (longest, (longest + law.n) // 2, law.n - 1, law.n + 1, law.n + 2) if n >= longest}
                trials = [replace(model, laws=model.laws | dict.fromkeys(pairs, Uniform(n))) for n in sorted(bounds)]
                model = max([model, *trials], key=lambda trial: trial.log_likelihood(self._runs))
        return model


def fit_model(runs: Runs, size: int, family_of: Callable[[Pair], type[Sojourn]], depends_on: str) -> Model:
    """Every state must have been left."""
    return _Fitter(runs, size, family_of, depends_on).fit()
