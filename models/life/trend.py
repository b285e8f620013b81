"""The life model that follows a signal's trend to the level at which assets fail."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ..data.dataset import Dataset
from ..data.lives import Ages, cut_lives
from ..features.levels import find_trends
from ..features.noise import READ
from ..features.trend_bank import Arrivals, TrendBank, TrendState
from ..numerics.arrays import Array, Ragged
from ..numerics.per_asset import PerAsset
from ..numerics.serialization import saved
from ..solver.survival import quantile_of
from .base import LifeModel, Prediction, times_ahead
from .description import Description, Explanation, Trend
from .spec import ClassSpec

_LONGEST_IN_HORIZONS = 1000
_ASSETS_AT_ONCE = 512


@saved("TrendsState")
@dataclass(frozen=True, eq=False)
class TrendsState(PerAsset):
    ages: Ages
    banks: tuple[TrendState, ...]


@saved("TrendModel")
@dataclass(frozen=True, eq=False)
class TrendModel(LifeModel[TrendsState]):
    """An asset fails when any watched signal reaches its level. The model speaks only for assets on their way there."""

    spec: ClassSpec
    banks: tuple[TrendBank, ...]
    causes: Array
    """The shares `[bank, down state]` of the failures that each foretold."""
    sudden_rate: float
    """The rate of the failures that none foretold."""
    unread: tuple[str, ...] = ()
    """The signals with a given level of which there is no reading."""
    is_partial: ClassVar[bool] = True

    @classmethod
    def suits(cls, spec: ClassSpec) -> bool:
        return bool(spec.fails_at) or spec.learns_from_signals

    @classmethod
    def has_enough(cls, spec: ClassSpec, data: Dataset) -> bool:
        return bool(data.signals)

    @classmethod
    def fit(cls, spec: ClassSpec, data: Dataset) -> TrendModel:
        history, until = data.gathered()
        lives = cut_lives(spec.down, history, until, data.now)
        banks, foretold_by = find_trends(
            history, data.signals, lives, spec.fails_at, min(spec.horizons), spec.learns_from_signals
        )
        sudden = (lives.failed & (foretold_by < 0)).sum() / (lives.length.sum() + max(spec.horizons))
        read = {name for k, name in enumerate(data.signals) if np.isfinite(history["values"][:, k]).any()}
        unread = tuple(limit.signal for limit in spec.fails_at if limit.signal not in read)
        modes = lives.mode[:, None] == np.flatnonzero(spec.down)
        # As if each had foretold half a failure more, of the usual kinds.
        usual = (modes.sum(axis=0) + 1e-9) / (modes.sum(axis=0) + 1e-9).sum()
        counts = (foretold_by == np.arange(len(banks))[:, None]) @ (1.0 * modes) + usual / 2
        return cls(spec, tuple(banks), counts / counts.sum(axis=1, keepdims=True), float(sudden), unread)

    @property
    def signals(self) -> tuple[str, ...]:
        return tuple(bank.signal for bank in self.banks)

    @property
    def standing(self) -> float:
        return 1.0 if self.banks else 0.0

    def initial_state(self, assets: int) -> TrendsState:
        return TrendsState(Ages.blank(assets), tuple(bank.initial_state(assets) for bank in self.banks))

    def filter(self, state: TrendsState, history: Ragged) -> TrendsState:
        begins, running, _ = state.ages.marks(self.spec.down, history)
        readings, banks = Ragged(history.offsets, np.empty(len(begins), READ)), []
        readings["time"][:] = history["time"] - history["idle"]
        for bank, own, values in zip(self.banks, state.banks, history["values"].T, strict=True):
            readings["value"][:] = np.where(running, values, np.nan)
            banks.append(bank.filter(own, readings, begins) if begins.any() or running.any() else own)
        return TrendsState(state.ages.after(self.spec.down, history), tuple(banks))

    def predictor(self, oldest: float, previous: Any = None) -> TrendModel:
        return self

    def predict(self, state: TrendsState) -> Prediction:
        times, up = self._times, state.ages.is_up
        survival, quiet = np.ones((len(up), len(times))), np.ones(len(up))
        drivers = np.full(len(up), None, object)
        causes, last = np.full((len(up), self.causes.shape[1]), 1e-12), np.searchsorted(times, max(self.spec.horizons))
        for bank, own, shares in zip(self.banks, state.banks, self.causes, strict=True):
            assets, chance, curves = self._curves(bank, own, state.ages)
            causes[assets] += (chance * (1 - curves[:, last] + 1e-6))[:, None] * shares
            survival[assets] *= 1 - chance[:, None] * (1 - curves)
            quiet[assets] *= 1 - chance
            for asset in assets[chance > 0.5].tolist():
                drivers[asset] = f"{drivers[asset]}, {bank.signal}" if drivers[asset] else bank.signal
        # What is left of the curve is that of an asset which is on its way by at least one signal.
        some = np.flatnonzero(quiet < 1)
        survival[some] = (survival[some] - quiet[some, None]) / (1 - quiet[some, None])
        survival *= np.exp(-self.sudden_rate * times) * up[:, None]
        survival[:, -1] = 0
        causes /= causes.sum(axis=1, keepdims=True)
        return Prediction(times, survival.clip(0, 1), relevance=(1 - quiet) * up, drivers=drivers, causes=causes)

    @property
    def _times(self) -> Array:
        return times_ahead(self.spec.horizons, _LONGEST_IN_HORIZONS * max(self.spec.horizons))

    def _curves(self, bank: TrendBank, state: TrendState, ages: Ages) -> tuple[Array, Array, Array]:
        """Return the assets that may be on their way to a bank's level, that chance, and their survival if so."""
        arrivals = bank.arrivals(state, min(bank.gap, min(self.spec.horizons) / 10))
        chance = np.minimum(arrivals.weights.sum(axis=1), 1)
        assets = np.flatnonzero((chance > 0) & ages.is_up)
        silence, times = (ages.context["time"] - state.seen["last"])[assets], self._times
        curves = np.empty((len(assets), len(times)))
        for k in range(0, len(assets), _ASSETS_AT_ONCE):
            part = slice(k, k + _ASSETS_AT_ONCE)
            curves[part] = _survival(Arrivals(*(column[assets[part]] for column in arrivals)), silence[part], times)
        return assets, chance[assets], curves

    def describe(self) -> Description:
        return Description(notes=[_described(bank) for bank in self.banks])

    def caveats(self, has_readings: bool, has_all_events: bool) -> list[str]:
        return [
            f"No readings of {name} have arrived, so its fails_at does nothing. Check the name." for name in self.unread
        ]

    def explain(self, state: TrendsState) -> Explanation:
        found = []
        for bank, own in zip(self.banks, state.banks, strict=True):
            assets, chance, curves = self._curves(bank, own, state.ages)
            if len(assets) and chance[0] > 0.5:
                soonest, latest = (float(quantile_of(self._times, curves, p)[0]) for p in (0.05, 0.95))
                seen = own.seen[0]
                start, present = float(bank.unscaled(seen["baseline"])), float(bank.present(own)[0])
                since = float(seen["last"] - seen["calm"])
                found.append(
                    Trend(
                        bank.signal,
                        start,
                        present,
                        since,
                        float(bank.own_level(own)[0]),
                        not bank.level_spread,
                        soonest,
                        latest,
                        bank.is_guessed,
                    )
                )
        return Explanation(trend=min(found, key=lambda trend: trend.soonest, default=None))


def _described(bank: TrendBank) -> str:
    level = f"a change of {bank.level - bank.start:+.3g}" if bank.is_relative else f"{bank.level:.3g}"
    if bank.is_guessed:
        where = "a guess that lies a third further than where assets here are replaced. Give fails_at, if you know it"
    else:
        where = "where lives here have ended" if bank.level_spread else "as the settings give it"
    return f"It follows {bank.signal} to {level}, {where}."


def _survival(arrivals: Arrivals, silence: Array, times: Array) -> Array:
    """Mix the lognormal laws of each asset, given that it has lasted through the `silence` since its last reading."""
    asset, member = np.nonzero(arrivals.weights)
    median, spread = arrivals.median[asset, member, None], arrivals.spread[asset, member, None]
    # Without news, one that is overdue stays due.
    waited = np.minimum(np.maximum(silence[asset, None], 0), median * np.exp(spread))
    curves = special.ndtr(-np.log((waited + times) / median + 1e-300) / spread)
    curves *= arrivals.weights[asset, member, None] / curves[:, :1]
    total = np.add.reduceat(curves, np.searchsorted(asset, np.arange(len(silence))), axis=0)
    return total / total[:, :1]
