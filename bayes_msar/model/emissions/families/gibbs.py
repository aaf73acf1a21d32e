"""The posterior of a hidden Markov model, and one update that serves any family."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.special import gammaln

from bayes_msar.model.emissions.families.cases import CentredCovariates
from bayes_msar.model.emissions.families.conjugate import Counts, advance_poisson
from bayes_msar.model.emissions.families.laws import Poisson
from bayes_msar.model.emissions.families.prior import HMMPrior
from bayes_msar.model.emissions.families.problem import STEP, FamilyProblem, case_scores
from bayes_msar.model.parts.declarations import Parameter, Values, take
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.target import Chain, Target, Tick, Update
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.model.transitions.gibbs import empty_proposal
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.numerics.compiled.linalg import log_normal
from bayes_msar.numerics.markov.filtering import filter_and_draw, smooth

Derivatives = tuple[Floats, Floats, Floats]  # for each group: log density, gradient, information


def newton_move(
    terms: Callable[[Floats], Derivatives], at: Floats, rng: np.random.Generator
) -> tuple[Floats, Flags]:
    """A Metropolis-Hastings step for each row, from the Gaussian of one Newton step.

    Some steps leave out the gradient and change the scale, as Newton misleads far in a tail.
    """
    pull, size = (1.0, 1.0) if rng.random() < 0.75 else (0.0, np.exp(rng.uniform(-1.5, 1.0)))

    def proposal(point: Floats) -> tuple[Floats, Floats, Floats]:
        height, gradient, information = terms(point)
        root = np.linalg.cholesky(information)
        centre = point + pull * np.linalg.solve(information, gradient[..., None])[..., 0]
        return height, centre, root.swapaxes(1, 2) / size

    (here, centre, root), noise = proposal(at), rng.standard_normal(at.shape)
    new = centre + np.linalg.solve(root, noise[..., None])[..., 0]
    there, centre, back_root = proposal(new)
    back = (back_root @ (at - centre)[..., None])[..., 0]
    slopes = np.log(back_root.diagonal(0, 1, 2) / root.diagonal(0, 1, 2)).sum(axis=1)
    ratio = there - here + slopes + 0.5 * (noise**2 - back**2).sum(axis=1)
    taken = -rng.standard_exponential(len(at)) < ratio
    return np.where(taken[:, None], new, at), taken


class FamilyTarget(Target):
    prior: HMMPrior

    def __init__(
        self,
        scaling: CentredCovariates,
        transitions: Transitions,
        parameters: tuple[Parameter, ...],
        prior: HMMPrior,
    ) -> None:
        super().__init__(transitions, prior, parameters)
        self.centred, self.scaling = scaling, scaling
        self.cases, self.laws, self.steps = scaling.cases, prior.emission, len(scaling.cases.known)

    def log_densities(self, views: Values) -> Values:
        densities = {name: law.logpdf(views[name]) for name, law in self.laws.items()}
        if "exog" in views:
            densities["exog"] = log_normal(views["exog"], 0.0, self.prior.exog_precision)
        return densities

    def problem(self) -> Problem:
        return FamilyProblem(
            self.centred, self.transitions, [b.name for b in self.emitted if b.shared]
        )

    def new_chain(self, rng: np.random.Generator, tick: Tick, depth: int = 1) -> Chain:
        law, cases, transitions = self.laws.get("rate"), self.cases, self.transitions
        plain = not (
            cases.exog.size or cases.is_censored or transitions.drivers or transitions.free_start
        )
        poisson = type(cases.family) is Poisson and plain and not self.emitted[0].shared
        if poisson and law and law.dist.name == "gamma" and law.args[1] == 0:
            return PoissonChain(self, rng, tick)
        return FamilyChain(self, rng, tick)


class FamilyChain(Chain):
    def __init__(self, target: FamilyTarget, rng: np.random.Generator, tick: Tick) -> None:
        super().__init__(target, rng, tick)
        self.target, self.supports = target, target.cases.family.parameters
        self.tally = self.tallies["emission"] = np.zeros(2)
        self.shared = np.concatenate(
            [np.full(part.free[0].size, part.shared) for part in target.emitted]
        )

    @cached_property
    def _least(self) -> Floats:
        """The prior's information in the free coordinates, from its quartiles."""
        laws, effects = self.target.laws, len(self.shared) - len(self.supports)
        spans = [
            np.ptp(support.to_free(laws[name].ppf([0.25, 0.75])))
            for name, support in self.supports.items()
        ]
        return np.r_[(np.array(spans) / 1.35) ** -2, [self.target.prior.exog_precision] * effects]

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
        target, stack, out = self.target, self.target.split(rows), np.empty(len(rows))
        with np.errstate(all="ignore"):
            for k in range(len(rows)):
                transition, initial = target.transitions.probabilities(values := take(stack, k))
                out[k] = smooth(
                    target.cases.table(values), target.transitions.first, initial, transition
                )[0]
        return out

    def _undo(self, free: Floats) -> list[Floats]:
        return [
            kind.from_free(coordinate)
            for kind, coordinate in zip(self.supports.values(), free, strict=True)
        ]

    def _prior_terms(self, table: Floats) -> tuple[Floats, Floats]:
        """Each coordinate's log prior and its slope, for a (regimes, coordinates) table."""
        precision = self.target.prior.exog_precision
        height, slope = -0.5 * precision * table**2, -precision * table
        for k, (name, kind) in enumerate(self.supports.items()):
            values = kind.from_free(table[:, k] + STEP * np.array([[0], [1], [-1]]))
            here, above, below = self.target.laws[name].logpdf(values) + kind.log_slope(values)
            height[:, k], slope[:, k] = here, (above - below) / (2 * STEP)
        return height, slope

    def _terms(
        self, table: Floats, moving: Flags, regime: Integers, member: Floats, at: Floats
    ) -> Derivatives:
        table, count = table.copy(), len(self.supports)
        table[:, moving] = at
        row = table.T[:, regime]
        logs, scores = case_scores(self.target.cases, row[:count], self._undo, row[count:])
        height, slope = (part[: len(at), moving] for part in self._prior_terms(table))
        weighted = self.power * member[:, None] * (scores := scores[moving])
        information = np.nan_to_num(weighted @ scores.T, posinf=0, neginf=0)
        information += np.eye(moving.sum()) * (self._least[moving] + 1e-10 * information)
        group = regime * (len(at) > 1)
        height = height.sum(axis=1) + self.power * np.bincount(group, logs, len(at))
        return height, np.nan_to_num(slope + weighted.sum(axis=2), posinf=0, neginf=0), information

    def draw_regimes(self) -> None:
        """FF-BS, from p(s | y) ~ p(s) prod_t f(y[t] | s[t]), with missing values left out."""
        table, (transition, initial) = (
            self.power * self.target.cases.table(self.views),
            self.moves.current,
        )
        self.completed_log_likelihood, self.regimes = filter_and_draw(
            table, self.target.transitions.first, initial, transition, self.rng
        )

    def draw_emission(self) -> None:
        """Each regime's parameters, from their prior times f(y[t]) over the steps in that regime;
        then those that are shared, over all steps. Each is a `newton_move`."""
        views, count, regime = self.views, len(self.supports), self.regimes[self.target.cases.rows]
        columns = [kind.to_free(views[name]) for name, kind in self.supports.items()]
        table = np.column_stack(columns + [views[name] for name in views.keys() & {"exog"}])
        for moving, groups in ((~self.shared, len(table)), (self.shared, 1)):
            if moving.any():
                member = (regime * (groups > 1) == np.arange(groups)[:, None]).astype(float)
                terms = partial(self._terms, table, moving, regime, member)
                table[:, moving], taken = newton_move(terms, table[:groups, moving], self.rng)
                self.tally += taken.sum(), len(taken)
        for name, values in zip(self.supports, self._undo(table.T[:count]), strict=True):
            views[name][:] = values
        if "exog" in views:
            views["exog"][:] = table[:, count:]

    def advance(self, thin: int, out: Floats) -> None:
        with np.errstate(all="ignore"):  # a wild proposal is refused, whatever it comes to
            super().advance(thin, out)


class PoissonChain(FamilyChain):
    """The same sweep, compiled. Under a Gamma(a, b) prior a rate's conditional is Gamma(a + the sum
    of its regime's counts, b + their number)."""

    def __init__(self, target: FamilyTarget, rng: np.random.Generator, tick: Tick) -> None:
        super().__init__(target, rng, tick)
        cases, transitions, (shape, _, scale) = (
            target.cases,
            target.transitions,
            target.laws["rate"].args,
        )
        values, m = np.zeros(target.steps), transitions.regimes
        values[cases.rows] = cases.y
        moves = (transitions.first, transitions.dirichlet(target.prior), transitions.tied)
        self.counts = Counts(
            values, cases.known.astype(float), *moves, shape, 1 / scale, -gammaln(values + 1).sum()
        )
        self.work = (
            np.empty((3, target.steps, m)),
            np.empty((2, m)),
            empty_proposal(m),
            self.moves.tally,
        )
        self.regimes = np.empty(target.steps, dtype=np.int64)

    def advance(self, thin: int, out: Floats) -> None:
        state = (self.parameters, (self.moves.current, self.views["rate"]), self.work, self.regimes)
        advance_poisson(self.counts, *state, self.power, thin, self.rng, out)
