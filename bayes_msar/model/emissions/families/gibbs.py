"""The posterior of a hidden Markov model, and one update that serves any family."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import gammaln, xlogy

from bayes_msar.model.emissions.families.cases import Cases
from bayes_msar.model.emissions.families.conjugate import Counts, advance_poisson
from bayes_msar.model.emissions.families.laws import Poisson
from bayes_msar.model.emissions.families.prior import HMMPrior
from bayes_msar.model.emissions.families.problem import FamilyProblem
from bayes_msar.model.emissions.families.scaling import CentredCovariates
from bayes_msar.model.emissions.families.scores import Columns, regime_scores
from bayes_msar.model.parts.declarations import Parameter, Values, take
from bayes_msar.model.parts.distributions import log_density_of
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.scoring import ScoringStep, draw_correlation
from bayes_msar.model.parts.shrinkage import Group, Shrinkage
from bayes_msar.model.parts.target import Chain, Scalar, Target, Tick, Update
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.model.transitions.gibbs import empty_proposal
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.compiled.linalg import log_normal
from bayes_msar.numerics.markov.filtering import filter_and_draw, log_likelihood_of

_SWEEP_COST = 30  # of a step, in those of a small regression
_LIKELIHOOD_COST = (0.09, 0.2)  # in sweeps; and where each needs its own missing lags
_NUMBERS_AT_ONCE = 20_000  # in a table of log densities, so that it stays in the cache
_STEPS = np.array([-1e-4, 0.0, 1e-4])  # for the derivatives of a prior
Terms = tuple[Floats, Floats, Floats]  # by regime: log posterior, gradient and information


class FamilyTarget(Target):
    prior: HMMPrior

    def __init__(
        self,
        scaling: CentredCovariates,
        transitions: Transitions,
        parameters: tuple[Parameter, ...],
        prior: HMMPrior,
        groups: Sequence[Group],
    ) -> None:
        """The columns of the shrunk `groups` count from the first after the family's own."""
        super().__init__(transitions, prior, parameters)
        self.centred, self.scaling = scaling, scaling
        self.cases, self.laws, self.steps = scaling.cases, prior.emission, len(scaling.cases.known)
        self.densities = {name: log_density_of(law) for name, law in self.laws.items()}
        self.supports = {part.name: part.support for part in parameters if part.name in self.laws}
        links = {name: (kind.to_free, kind.from_free) for name, kind in self.supports.items()}
        self.columns, self.own = Columns(parameters, links), len(self.cases.family.parameters)
        width = len(self.columns.shared)
        self.normal = np.ones(width, dtype=bool)  # the columns with the prior of a covariate
        # For the others, that of a normal law with their quartiles. It only shapes the proposals.
        self.precision = np.full(width, prior.exog_precision)
        for name, kind in self.supports.items():
            span, spread = (
                self.columns.spans[name],
                np.ptp(kind.to_free(self.laws[name].ppf([0.25, 0.75]))),
            )
            self.precision[span], self.normal[span] = (1.35 / spread) ** 2, False
        switching = [part.name for part in parameters if not part.shared]
        if groups:
            scales, shape = (
                np.full(len(groups), prior.shrinkage_scale),
                (transitions.regimes, width - self.own),
            )
            self.shrinkage = Shrinkage(groups, scales, switching, shape)
            self.normal[self.own :] &= ~self.shrinkage.columns
        # Whether each regime's own parameters are independent of the others', given the rest
        self.separable = not (
            self.cases.lacks_lags or any(g.parameter in switching for g in groups)
        )
        self.step_cost = 1.0 if self._is_conjugate else _SWEEP_COST

    @property
    def _is_conjugate(self) -> bool:
        law, cases, transitions = self.laws.get("rate"), self.cases, self.transitions
        plain = not (cases.is_censored or transitions.drivers or transitions.free_start)
        poisson = (
            type(cases.family) is Poisson and len(self.emitted) == 1 and not self.emitted[0].shared
        )
        return bool(plain and poisson and law and law.dist.name == "gamma" and law.args[1] == 0)

    def log_densities(self, views: Values) -> Values:
        return {
            name: self.densities[name](views[name])
            if name in self.densities
            else log_normal(views[name], 0.0, self.prior.exog_precision) * self.normal[span]
            for name, span in self.columns.spans.items()
        }

    def coefficients(self, views: Values) -> Floats:
        return np.concatenate([views[part.name] for part in self.emitted[self.own :]], axis=-1)

    def draw_emission(self, count: int, rng: np.random.Generator) -> Values:
        spread = self.draw_precisions(count, self.precision[self.own :], rng) ** -0.5
        table = np.zeros((count, self.transitions.regimes, len(self.precision)))
        table[..., self.own :] = spread * rng.standard_normal(table[..., self.own :].shape)
        return {
            part.name: self.laws[part.name].rvs((count, *part.shape), rng)
            if part.name in self.laws
            else table[..., self.columns.spans[part.name]]
            for part in self.emitted
        }

    @property
    def scalars(self) -> Mapping[str, Scalar]:
        return {name: Scalar(name, support) for name, support in self.supports.items()}

    def as_stated(self, rows: Floats) -> Values:
        """At the covariates' means, as the prior's other laws are."""
        return self.split(rows)

    def from_stated(self, values: Values) -> Floats:
        return self.to_rows(values)

    def problem(self) -> Problem:
        return FamilyProblem(self.centred, self.transitions, self.emitted)

    def new_chain(self, rng: np.random.Generator, tick: Tick, depth: int = 1) -> Chain:
        return (PoissonChain if self._is_conjugate else FamilyChain)(self, rng, tick)


class FamilyChain(Chain):
    def __init__(self, target: FamilyTarget, rng: np.random.Generator, tick: Tick) -> None:
        super().__init__(target, rng, tick)
        self.target, self.columns = target, target.columns
        self.tally = self.tallies["emission"] = np.zeros(2)
        regimes, self.likelihood_cost = (
            target.transitions.regimes,
            _LIKELIHOOD_COST[target.cases.lacks_lags],
        )
        self._counted = (np.arange(regimes)[:, None] == 0) | ~self.columns.shared  # in the prior

    @property
    def updates(self) -> list[Update]:
        return [self.draw_regimes, self.draw_emission, self.draw_transitions]

    def start_near(self, values: Values) -> None:
        inside = {
            name: values[name].clip(*law.ppf([1e-3, 0.999]))
            for name, law in self.target.laws.items()
        }
        self.move_to(self.target.to_rows(self.target.transitions.interior(values) | inside))

    def log_likelihood(self, rows: Floats) -> Floats:
        cases, transitions, out = self.target.cases, self.target.transitions, []
        size = 1 if cases.lacks_lags else max(_NUMBERS_AT_ONCE // self.target.steps, 1)
        with np.errstate(all="ignore"):
            for start in range(0, len(rows), size):
                stack = self.target.split(rows[start : start + size])
                each = [
                    transitions.probabilities(take(stack, k)) for k in range(len(stack["initial"]))
                ]
                tables = cases.given(take(stack, 0), each[0]).table(stack)
                out += [
                    log_likelihood_of(table, transitions.first, initial, transition)
                    for table, (transition, initial) in zip(tables, each, strict=True)
                ]
        return np.array(out)

    def _cases(self, values: Values) -> Cases:
        return self.target.cases.given(values, self.moves.current)

    def draw_regimes(self) -> None:
        """FF-BS, from p(s | y) ~ p(s) prod_t f(y[t] | s[t]), with missing values left out."""
        table, (transition, initial) = self._cases(self.views).table(self.views), self.moves.current
        self.completed_log_likelihood, self.regimes = filter_and_draw(
            self.power * table, self.target.transitions.first, initial, transition, self.rng
        )

    def _prior_terms(self, table: Floats) -> Terms:
        """Each coordinate's log prior, its slope, and its curvature or more."""
        target, precision = self.target, self.target.precision.copy()
        heights = np.zeros((3, *table.shape))  # a step below, here, and a step above
        for name, kind in target.supports.items():
            values = kind.from_free(np.add.outer(_STEPS, table[:, self.columns.spans[name]]))
            heights[..., self.columns.spans[name]] = target.densities[name](
                values
            ) + kind.log_slope(values)
        (below, height, above), normal = heights, target.normal.copy()
        slope, bend = (
            (above - below) / (2 * _STEPS[2]),
            (2 * height - above - below) / _STEPS[2] ** 2,
        )
        height = height - 0.5 * precision * normal * table**2
        if shrinkage := target.shrinkage:
            effects, normal[target.own :] = (
                table[:, target.own :],
                normal[target.own :] | shrinkage.columns,
            )
            height[0, 0] += shrinkage.log_density(effects)
            precision[target.own :] = shrinkage.precision(
                shrinkage.mean_strengths(effects), precision[target.own :]
            )
        inside = np.isfinite(bend)  # a step may leave a prior's range
        slope = np.where(inside, slope, 0.0) - precision * normal * table
        return height, slope, np.maximum(np.where(inside, bend, 0.0), precision)

    def _terms(self, table: Floats, regime: Integers, weights: Floats) -> Terms:
        cases = self.target.cases
        cases = self._cases(self.columns.values(table)) if cases.lacks_lags else cases
        logs, gradient, information = regime_scores(cases, self.columns, table, regime, weights)
        height, slope, bend = (part * self._counted for part in self._prior_terms(table))
        diagonal = np.einsum("ikk->ik", information)
        diagonal += bend + 1e-10 * diagonal
        fit = self.power * np.bincount(regime, logs, len(table))
        return fit + height.sum(axis=1), gradient + slope, information

    def _blocks(self, terms: Terms, apart: bool) -> list[tuple[float, Floats, Floats]]:
        """The terms of each regime's own parameters, or of the whole vector."""
        if not apart:
            return [(terms[0].sum(), *self.columns.gathered(*terms[1:]))]
        own = ~self.columns.shared
        return list(zip(terms[0], terms[1][:, own], terms[2][:, own][..., own], strict=True))

    def draw_emission(self) -> None:
        """The parameters, from their prior times f(y[t] | s[t]), by a `ScoringStep`: on all at
        once, or on each regime's own with its own chance of being taken."""
        columns, rng, regime = self.columns, self.rng, self.regimes[self.target.cases.rows]
        table, correlation = columns.table(self.views), draw_correlation(rng)
        weights = self.power * (regime == np.arange(len(table))[:, None])
        apart = self.target.separable and not columns.shared.all()
        apart = apart and (not columns.shared.any() or rng.random() < 1 / 3)
        here = self._blocks(self._terms(table, regime, weights), apart)
        out = [ScoringStep(gradient, information, correlation) for _, gradient, information in here]
        steps, change = np.array([proposal.draw(rng) for proposal in out]), np.zeros(table.shape)
        if apart:
            change[:, ~columns.shared] = steps
        else:
            change[:] = steps[0, columns.slots]
        change[~(np.abs(change) < np.inf)] = 0.0  # such a step is refused below
        there = self._blocks(self._terms(table + change, regime, weights), apart)
        log_ratios = [
            end[0]
            - start[0]
            + ScoringStep(*end[1:], correlation).log_density(-step)
            - way.log_density(step)
            for start, end, way, step in zip(here, there, out, steps, strict=True)
        ]
        taken = -rng.standard_exponential(len(steps)) < log_ratios
        self.tally += taken.sum(), len(taken)
        for name, values in columns.values(table + change * taken[:, None]).items():
            self.views[name][:] = values

    def _fit(self) -> float:
        """log p(y | s), which under missing lags depends on the transitions."""
        table = self._cases(self.views).table(self.views)
        return self.power * table[np.arange(len(table)), self.regimes].sum()

    def draw_transitions(self) -> None:
        """Where lags are missing, the usual draw is a proposal, accepted on p(y | s)."""
        if not (self.target.cases.lacks_lags and self.target.transitions.regimes > 1):
            return super().draw_transitions()
        before, hurdle = self.parameters.copy(), self._fit() - self.rng.standard_exponential()
        super().draw_transitions()
        if not self._fit() > hurdle:
            self.take(before)

    def advance(self, thin: int, out: Floats) -> None:
        with np.errstate(all="ignore"):  # a wild proposal is refused, whatever it comes to
            super().advance(thin, out)


class PoissonChain(FamilyChain):
    """The same sweep, compiled. Under a Gamma(a, b) prior a rate's conditional is Gamma(a + the sum
    of its regime's counts, b + their exposure)."""

    def __init__(self, target: FamilyTarget, rng: np.random.Generator, tick: Tick) -> None:
        super().__init__(target, rng, tick)
        cases, transitions, (shape, _, scale) = (
            target.cases,
            target.transitions,
            target.laws["rate"].args,
        )
        values, m = cases.counts.values * cases.known, transitions.regimes
        exposure = cases.known * (1.0 if cases.steps.offset is None else np.exp(cases.steps.offset))
        moves = (transitions.first, transitions.dirichlet(target.prior), transitions.tied)
        constant = (xlogy(values, exposure) - gammaln(values + 1)).sum()
        self.counts = Counts(
            values, exposure.astype(np.float64), *moves, shape, 1 / scale, constant
        )
        self.work = (
            np.empty((3, target.steps, m)),
            np.empty((2, m)),
            empty_proposal(m),
            self.moves.tally,
        )
        self.regimes, self.likelihood_cost = np.zeros(target.steps, dtype=np.int64), 1.0

    def advance(self, thin: int, out: Floats) -> None:
        state = (self.parameters, (self.moves.current, self.views["rate"]), self.work, self.regimes)
        advance_poisson(self.counts, *state, self.power, self.relaxation, thin, self.rng, out)
