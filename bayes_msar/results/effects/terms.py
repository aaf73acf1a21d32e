"""Each term's part of the series and its effects, on the model's scale, with series last."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.model.parts.declarations import (
    Parameter,
    Values,
    count_draws,
    spaced,
    take,
    thinned,
)
from bayes_msar.model.parts.inference import QUICK_BUDGET
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.markov.paths import draw_path
from bayes_msar.results.effects.carried import carried
from bayes_msar.results.effects.steady_state import SteadyState, Waves, seasons_apart
from bayes_msar.series.design import block_of_step
from bayes_msar.series.deterministic.cycles import Cycle
from bayes_msar.series.deterministic.timeline import YEAR

_DRAWS = (100, 2000)  # behind a steady state, by its size
_STEPS_IN_PATHS = 1_000_000  # of regimes, in all
_UNSETTLED = 0.1  # the share of draws with no long run at which none is given
_EXPLODED = 20.0  # times the series' range


def robust_mean(draws: Floats) -> Floats:
    """Near a unit root a long run has no mean, so the outer hundredths count as their edges."""
    known = np.isfinite(draws).reshape(len(draws), -1).all(axis=1)
    if known.mean() <= 1 - _UNSETTLED:
        return np.full(draws.shape[1:], np.nan)
    return draws[known].clip(*np.quantile(draws[known], [0.01, 0.99], axis=0)).mean(axis=0)


class Draws:
    """Of the parameters, and of the regimes given the series."""

    def __init__(self, prepared: Prepared, stack: Values) -> None:
        self.prepared = prepared
        size = seasons_apart(prepared) * prepared.model.regimes * prepared.design.width
        self.stack = thinned(stack, int(np.clip(400_000 // size**2, *_DRAWS)))

    @cached_property
    def paths(self) -> tuple[Values, np.ndarray]:
        """Fewer draws, and a path for each. A single value of the parameters is repeated."""
        prepared, rng, regimes = (
            self.prepared,
            np.random.default_rng(0),
            self.prepared.model.regimes,
        )
        blocks = block_of_step(prepared.steps.edges)
        count = int(np.clip(_STEPS_IN_PATHS // len(blocks), 20, 400))
        stack = thinned(self.stack, count)
        with suppress(InputError):  # `follow` then shows whether it does harm
            stack = prepared.stable(stack, len(blocks))
        repeats = count // count_draws(stack) if regimes > 1 else 1
        paths = np.zeros((count_draws(stack), repeats, len(blocks)), dtype=np.int8)
        for k, inference in enumerate(prepared.each(stack, QUICK_BUDGET) if regimes > 1 else ()):
            paths[k] = [draw_path(inference.trellis(), rng)[blocks] for _ in range(repeats)]
        return take(stack, np.arange(len(paths)).repeat(repeats)), paths.reshape(-1, len(blocks))

    @cached_property
    def steady(self) -> SteadyState:
        return SteadyState(self.prepared, self.stack, self.paths[1])

    def by_series(self, coefficients: Floats) -> Floats:
        """A term's, as (draws, regimes, series, columns)."""
        return coefficients if self.prepared.data.series else coefficients[:, :, None]

    def is_shared(self, name: str) -> bool:
        return next(part for part in self.prepared.parameters if part.name == name).shared

    def by_step(self, name: str, values: Floats) -> Floats:
        """From (steps, regimes, series): by each step's own regime, if the parameter switches."""
        chances = self.steady.chances
        if self.is_shared(name):
            chances = (self.steady.shares / self.steady.shares.sum(axis=1)[:, None])[
                self.steady.season
            ]
        return (values * chances[..., None]).sum(axis=1)

    def follow(self, columns: Floats, name: str, places: Integers) -> Floats:
        stack, paths = self.paths
        out = carried(self.prepared, stack, paths, columns, stack[name][..., places])
        out = robust_mean(out.swapaxes(0, 1))
        exploded = np.abs(out).max() > _EXPLODED * np.ptp(self.prepared.design.response)
        return out * (np.nan if exploded and self.prepared.emission.feeds_back else 1)

    def constant(self, by_wave: Floats) -> Floats:
        """As an input, from (draws, regimes, series, any harmonics)."""
        return np.einsum("djsw,hjw->dhjs", by_wave, self.steady.waves[..., : by_wave.shape[3]])

    def lasting(self, by_wave: Floats) -> Floats:
        """Where that constant leads; NaN for a draw with no long run."""
        settled = self.steady.respond(0.0, self.constant(by_wave)).real
        return np.where(self.steady.settles()[:, None, None, None], settled, np.nan)


class Term(ABC):
    name: str
    per: str  # what its effect is of
    part = "endemic"  # of the mean of counts with lags, on which it acts
    below = 0.0  # the share of that which lies under the series' usual level

    @abstractmethod
    def along(self, draws: Draws) -> Floats:
        """(steps, series)."""

    @abstractmethod
    def effects(self, draws: Draws) -> list[Floats]:
        """At once and in the long run, each (draws, series)."""


class Plain(Term):
    """Holidays, or one covariate with its running mean."""

    def __init__(self, name: str, parameter: str, chosen: Integers) -> None:
        self.name, self.parameter, self.chosen = name, parameter, chosen
        self.per = "one unit" if parameter == "exog" else "a holiday"

    def _places(self, prepared: Prepared) -> Integers:
        """(waves, chosen columns), among the parameter's."""
        terms = prepared.regressors
        return (
            np.arange(terms.waves.shape[1])[:, None] * len(terms.plain_labels[self.parameter])
            + self.chosen
        )

    def along(self, draws: Draws) -> Floats:
        terms, design = draws.prepared.regressors, draws.prepared.steps
        plain = design.columns[terms.plain(self.parameter)][self.chosen].T
        columns = terms.vary(plain - plain.mean(axis=0) * (self.parameter == "exog"), design.season)
        return draws.follow(columns, self.parameter, self._places(draws.prepared).ravel())

    def effects(self, draws: Draws) -> list[Floats]:
        coefficients = draws.by_series(draws.stack[self.parameter])[
            ..., self._places(draws.prepared)
        ]
        # At once, a running mean has taken in only one step of the change.
        first = np.r_[1, 1 / draws.prepared.model.period][: len(self.chosen)]
        pair = (draws.constant(coefficients @ first), draws.lasting(coefficients.sum(axis=-1)))
        return list(map(draws.steady.mean, pair))


class Trend(Term):
    def __init__(self, prepared: Prepared) -> None:
        timeline = prepared.data.timeline
        yearly = timeline.steps_in(YEAR) if timeline and timeline.has_times else None
        self.name, self.per, self._steps = "trend", "a year" if yearly else "a step", yearly or 1

    def along(self, draws: Draws) -> Floats:
        """Before the data, it is taken to have been its line."""
        columns = draws.prepared.steps.columns[draws.prepared.regressors.spans["trend"]].T
        slopes = robust_mean(draws.lasting(draws.by_series(draws.stack["trend"])[..., :1]))
        shares = draws.steady.shares[..., None]
        by_regime = (slopes * shares).sum(axis=0) / shares.sum(axis=0)
        if draws.is_shared("trend"):
            by_regime[:] = draws.steady.mean(slopes[None])
        out = draws.by_step("trend", by_regime * columns[:, :1, None])
        if len(bends := np.arange(1, columns.shape[1])):
            out += draws.follow(columns[:, 1:] - columns[0, 1:], "trend", bends)
        return out - out.mean(axis=0)

    def effects(self, draws: Draws) -> list[Floats]:
        slopes = draws.by_series(draws.stack["trend"])[..., :1] * self._steps
        return list(map(draws.steady.mean, (draws.constant(slopes), draws.lasting(slopes))))


class Periodic(Term):
    per, below = "trough to peak", 0.5

    def __init__(self, prepared: Prepared, cycle: Cycle, parameter: Parameter) -> None:
        """The `parameter` has some or all of the cycle's waves."""
        pairs, labels = (
            zip(prepared.data.recordings, prepared.starts, strict=True),
            [*parameter.coords.values()][-1],
        )
        self.name, self.cycle, self._parameter = cycle.name, cycle, parameter.name
        self._picks = (np.array(labels)[:, None] == np.array(cycle.labels)).astype(float)
        if parameter.name == "ar_cycles":
            self.name, self.part = f"{cycle.name} on the lags", "epidemic"
        self._phases = np.concatenate([cycle.phases(part.index[k:]) for part, k in pairs])

    def _inputs(self, draws: Draws) -> Waves:
        """(draws, 1, regimes, series, harmonics): the cycle is the real part of their sum."""
        harmonic, cosine = np.array(self.cycle.waves).T
        columns = draws.by_series(draws.stack[self._parameter])[:, None] @ self._picks
        return columns * np.where(cosine, 1, -1j) @ (harmonic[:, None] == self.cycle.harmonics)

    def _settled(self, draws: Draws) -> Waves:
        frequencies = np.array(self.cycle.harmonics) / self.cycle.length
        inputs = np.moveaxis(self._inputs(draws), -1, 0)
        return np.stack(list(map(draws.steady.respond, frequencies, inputs)), axis=-1)

    def _at(self, waves: Waves, steps: Integers, season: Integers) -> Floats:
        """From (seasons, any, series, harmonics), to (steps, any, series)."""
        out = np.empty((len(steps), *waves.shape[1:3]))
        for number, part in enumerate(waves):
            here = season[steps] == number
            turns = np.exp(2j * np.pi * np.outer(self.cycle.harmonics, self._phases[steps[here]]))
            out[here] = np.moveaxis((part @ turns).real, -1, 0)
        return out

    def along(self, draws: Draws) -> Floats:
        settled, steps = self._settled(draws), np.arange(len(self._phases))
        mean = robust_mean(settled.real) + 1j * robust_mean(settled.imag)
        return draws.by_step(self._parameter, self._at(mean, steps, draws.steady.season))

    def effects(self, draws: Draws) -> list[Floats]:
        once, steady = np.unique(self._phases.round(9), return_index=True)[1], draws.steady
        steps, shares = once[spaced(len(once), 400)], steady.shares / steady.shares.sum(1)[:, None]
        pair = (self._inputs(draws), self._settled(draws))
        means = ((waves * shares[..., None, None]).sum(axis=2).swapaxes(0, 1) for waves in pair)
        return [np.ptp(self._at(waves, steps, steady.season), axis=0) for waves in means]


def usual_profile(prepared: Prepared, others: Floats) -> Floats:
    """(steps, series): the mean in each season of what the `others` leave, less its own mean.

    The seasonal effects would not do. Far lags carry most of a profile, and those hold the rest.
    """
    design, period, season = prepared.design, prepared.model.period, prepared.steps.season
    left = np.where(design.observed, design.response, np.nan).reshape(len(season), -1) - others
    means = pd.DataFrame(left).groupby(season).mean().reindex(range(period))
    means = pd.concat([means] * 3, ignore_index=True).interpolate().to_numpy()[period : 2 * period]
    return (means - means.mean(axis=0))[season]


def terms_of(prepared: Prepared) -> Iterator[Term]:
    regressors, covariates = prepared.regressors, prepared.data.covariates
    deterministic, made = regressors.deterministic, list[Term]()
    if deterministic.trend:
        made.append(Trend(prepared))
    for parameter in prepared.parameters:
        if parameter.name in ("cycles", "ar_cycles"):
            made += [Periodic(prepared, cycle, parameter) for cycle in deterministic.cycles]
    if deterministic.holidays:
        made.append(Plain("holidays", "holidays", np.arange(1)))
    yield from made
    for k, name in enumerate(covariates):
        label = name + " (covariate)" * (name in ("seasonal", *(term.name for term in made)))
        yield Plain(
            label, "exog", np.arange(k, len(regressors.plain_labels["exog"]), len(covariates))
        )
