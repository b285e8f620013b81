"""Hidden stages of wear as a life model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import numpy as np
from msgspec import structs

from ...data.dataset import Dataset
from ...data.lives import Lives
from ...estimation.draws import draw_staged
from ...estimation.fit import EmResult
from ...hidden.schedule import FilterGrid
from ...kernel import Kernel, embedded_chain, graph
from ...laws import Empirical, parameters
from ...numerics.arrays import Array
from ...numerics.serialization import saved
from ...signals.bands import learn_edges
from ...signals.transform import SignalTransform
from ..declared import reporting
from ..declared.fitting import MOST_SIGNALS_TAKEN_ALONE, Survey, fit_states
from ..declared.model import DeclaredModel
from ..declared.state import HiddenState
from ..description import BandCounts, Bands, Description, Explanation, FitCurves, Move, Stage
from ..spec import ClassSpec
from .search import choose
from .structure import Design, stage_grid, stage_order, whole_life
from .training import BANDS, Trained, Trainer

_NOTABLE_PACE = 1.15


@saved("StagedModel")
@dataclass(frozen=True, eq=False)
class StagedModel(DeclaredModel):
    """The up state split into stages in a row. It is read off whole lives, so only a rebuild changes it."""

    unstaged: DeclaredModel = field(kw_only=True)
    """The fit of the declared states alone."""
    design: Design = field(kw_only=True)
    spread: float = field(kw_only=True)
    lives: float = field(kw_only=True)
    exposure: float = field(kw_only=True)
    whole_life: tuple[Empirical | None, ...] = field(kw_only=True)
    """For each declared failure, its rate over a whole run if nothing is read."""
    learns_online: ClassVar[bool] = False

    @classmethod
    def suits(cls, spec: ClassSpec) -> bool:
        return spec.may_have_stages

    @classmethod
    def fit(cls, spec: ClassSpec, data: Dataset) -> DeclaredModel:
        """Search for the best stages. Where none beat age alone, the declared states are returned as they are."""
        survey = Survey.of(spec, data)
        # Without stages, a signal can at most tell whether a failure has gone unreported.
        useful = spec.signals or (spec.has_silent_moves and len(survey.alone) <= MOST_SIGNALS_TAKEN_ALONE)
        transform = SignalTransform(survey.alone if useful else ())
        plain = DeclaredModel(spec, transform, *fit_states(survey, transform))
        if not survey.assets or not (spec.stages or survey.alone):
            return plain
        trainer = _trainer(survey, plain)
        pace = None if spec.pace is None else bool(spec.pace)
        choice = choose(trainer, plain.result.grid, spec.stages, pace, partial(learn_edges, bands=BANDS), data.here)
        plain = replace(plain, scores=choice.scores)
        return plain if choice.trained is None else cls._of(choice.trained, plain, survey, trainer.lives)

    @classmethod
    def _of(cls, trained: Trained, plain: DeclaredModel, survey: Survey, lives: Lives) -> StagedModel:
        laws, net = whole_life(trained.model), graph(plain.spec.kernel)
        return cls(
            plain.spec,
            _transform(survey, trained),
            EmResult(trained.model, stage_grid(trained.model), np.zeros(0), True),
            plain.statistics,
            plain.scores,
            unstaged=plain,
            design=trained.design,
            spread=trained.law.spread,
            lives=trained.law.lives,
            exposure=float(lives.weight @ lives.length) + trained.law.median,
            whole_life=tuple(
                laws[int(k)] if fails else None for k, fails in zip(net.target, net.failures, strict=True)
            ),
        )

    def refitted(self, data: Dataset) -> DeclaredModel:
        """The design stays. Its index, its laws and B are learned again."""
        survey = Survey.of(self.spec, data)
        trainer = _trainer(survey, self.unstaged)
        trained = trainer.train(self.design, trainer.lives)
        result = EmResult(trained.model, stage_grid(trained.model), np.zeros(0), True)
        return replace(self, transform=_transform(survey, trained), result=result)

    @property
    def reads_wear(self) -> bool:
        return bool(self.transform.indicators)

    @property
    def declared(self) -> EmResult:
        return self.unstaged.result

    def _stage(self, chances: Array) -> Array:
        within = np.nan_to_num(chances[:, stage_order(self.hidden)])
        return within @ np.arange(1, within.shape[1] + 1)

    def _draw_kernels(self) -> list[Kernel]:
        return draw_staged(self.hidden.kernel, self.spread, self.lives, self.exposure)

    @property
    def _grid_for_advice(self) -> FilterGrid:
        return self.result.grid.finer()

    def describe(self) -> Description:
        plain, model, order = self.unstaged.describe(), self.hidden, stage_order(self.hidden)
        # The up state's row of B is that of a reading at a random moment of a life.
        mixing, stays = np.eye(len(self.kernel.states), len(model.shown)), embedded_chain(model.kernel)[1][order]
        mixing[order[0], order] = stays / stays.sum()
        indicators = {
            signal.name: Bands(
                indicator.edges.tolist(),
                dict(zip(self.kernel.states, (mixing @ indicator.matrix).tolist(), strict=True)),
                indicator.matrix[order].tolist(),
            )
            for signal, indicator in zip(self.transform.indicators, model.indicators, strict=True)
        }
        return structs.replace(
            plain,
            transitions=[self._with_stages(move, k) for k, move in enumerate(plain.transitions)],
            indicators=indicators,
            stages=model.stages,
            pace=model.pace.spread,
            health_index=reporting.index_shares(self.transform),
        )

    def _with_stages(self, move: Move, number: int) -> Move:
        if (life := self.whole_life[number]) is None:
            return move
        moves, net = self.hidden.kernel.transitions, graph(self.hidden.kernel)
        onward = [m for state in stage_order(self.hidden)[:-1] for m in net.exits[state] if not net.failures[m]]
        (sudden,) = (m for m in net.exits[net.first_state] if net.target[m] == net.target[number])
        return structs.replace(
            move,
            **dict.fromkeys(("scale", "shape", "scale_interval", "shape_interval")),
            law="weibull",
            clock="sojourn",
            stages=[Stage(*map(float, parameters(moves[m].law))) for m in [*onward, number]],
            sudden_scale=float(parameters(moves[sudden].law)[0]),
            times=list(life.times),
            rates=list(life.rates),
        )

    def explain(self, state: HiddenState) -> Explanation:
        model, starts = self.hidden, state.starts
        stage = np.searchsorted(stage_order(model), starts["state"]) @ starts["mass"] + 1
        wear = f"is at about stage {stage:.0f} of {model.stages} of wear"
        speed = float(np.exp(np.log(model.pace.speeds[starts["pace"]]) @ starts["mass"]))
        if not 1 / _NOTABLE_PACE < speed < _NOTABLE_PACE:
            wear += f" and wears about {speed:.1f} times as fast as usual"
        return replace(super().explain(state), wear=wear)

    def fit_curves(self) -> list[FitCurves]:
        pairs = zip(super().fit_curves(), self.whole_life, strict=True)
        return [own._replace(fitted=1 - life.survival(own.times)) if life else own for own, life in pairs]

    def band_counts(self) -> Mapping[str, BandCounts]:
        return {}


def _trainer(survey: Survey, plain: DeclaredModel) -> Trainer:
    history, lives, typical = survey.lives()
    edges = [np.asarray(signal.edges) for signal in survey.banded]
    return Trainer(replace(plain.hidden, indicators=()), history, lives, edges, typical, survey.spec.given_life)


def _transform(survey: Survey, trained: Trained) -> SignalTransform:
    if trained.index is None:
        return SignalTransform(survey.banded)
    return SignalTransform.with_index(survey.banded, survey.inputs, trained.index)
