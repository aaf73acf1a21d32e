"""A prior that says what each regime is, as a density of a target's rows.

Rows carry no names. An *order* gives them: the regime named i is regime order[i] of the row. The
sampler sees the prior's mean over all orders, which treats regimes alike and has the same evidence.
Each draw is then named by an order drawn in proportion to its term. That is exact, and weighs the
modes in which regimes swap roles without any chain having to cross between them.
"""

import math
from collections.abc import Callable
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from bayes_msar import limits
from bayes_msar.errors import InputError, one_of, whole_number
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.distributions import Law, check_range, log_density_of
from bayes_msar.model.parts.target import Target
from bayes_msar.model.parts.transitions import AnyPrior, Transitions
from bayes_msar.numerics.compiled import Floats, Integers

_START_WITHIN = (0.001, 0.999)  # quantiles of a stated law


def says_anything(prior: AnyPrior) -> bool:
    """Whether its regimes have more than names."""
    return any(regime._said() for regime in prior.regimes)


def stated_dirichlet(transitions: Transitions, prior: AnyPrior) -> Floats:
    if prior.regimes and len(prior.regimes) != transitions.regimes:
        names = ", ".join(repr(regime.name) for regime in prior.regimes)
        raise InputError(
            f"The prior has {len(prior.regimes)} regime(s), {names}, but the model has "
            f"{transitions.regimes}. Give a bm.Regime for each; a name alone will do."
        )
    weights = transitions.dirichlet(prior)
    for k, regime in enumerate(prior.regimes):
        weights[k] = regime._weights(k, transitions.allowed[k].tolist()) or weights[k]
    return weights


def _orders(transitions: Transitions) -> Integers:
    if (allowed := transitions.symmetries) is not None:
        return allowed
    whole_number("With laws by regime, regimes", transitions.regimes, 1, limits.STATED_REGIMES)
    return np.array(list(permutations(range(transitions.regimes))))


def free_orders(transitions: Transitions, prior: AnyPrior) -> Integers | None:
    """The renumberings that change neither the model nor the prior; None if all are such."""
    if not says_anything(prior):
        return transitions.symmetries
    weights, laws = stated_dirichlet(transitions, prior), [each._laws for each in prior.regimes]
    return np.array(
        [
            order
            for order in _orders(transitions)
            if [laws[k] for k in order] == laws and (weights[np.ix_(order, order)] == weights).all()
        ]
    )


class Statement(NamedTuple):
    parameter: str
    regime: int
    column: int | slice  # one series, or all that the parameter has
    label: str  # as a table of estimates has it
    law: Law
    log_density: Callable[[Floats], Floats]


def by_column(values: Floats) -> Floats:
    """(draws, regimes, columns), even of a parameter with one number a regime."""
    return values.reshape(*values.shape[:2], -1)


def _statements(target: Target) -> list[Statement]:
    found = []
    for k, regime in enumerate(target.prior.regimes):
        owner = f" in the regime {regime.name!r}"
        for series, given in regime._laws:
            name, law = (
                one_of(f"A parameter{owner}", given.parameter, target.scalars),
                given.frozen(),
            )
            names = list(map(str, target.scalars[name].series))
            check_range(name, law, target.scalars[name].support, owner)
            if series is not None and not names:
                raise InputError(f"{name}{owner} takes one distribution, and no dictionary.")
            for each in names if series is None else [one_of(f"A series{owner}", series, names)]:
                label = f"{name}[{regime.name}, {each}]"
                found.append(Statement(name, k, names.index(each), label, law, log_density_of(law)))
            if not names:
                label = f"{name}[{regime.name}]"
                found.append(Statement(name, k, slice(None), label, law, log_density_of(law)))
    return found


def _log_normaliser(weights: Floats) -> float:
    return gammaln(weights.sum(axis=1)).sum() - gammaln(weights[weights > 0]).sum()


class StatedPrior:
    """`target` has the *usual* prior: all but what the regimes say."""

    def __init__(self, target: Target) -> None:
        transitions, regimes = target.transitions, target.prior.regimes
        self.target, self.dirichlet = target, stated_dirichlet(transitions, target.prior)
        self.statements = _statements(target)
        self.orders = _orders(transitions) if says_anything(target.prior) else np.empty((0, 0), int)
        self.sampled = {s.parameter: target.scalars[s.parameter].sampled for s in self.statements}
        shared = {part.name for part in target.emitted if part.shared and transitions.regimes > 1}
        self._shared = {name for name, sampled in self.sampled.items() if sampled in shared}
        for name in self._shared:
            if (
                len({tuple(x for x in each._laws if x[1].parameter == name) for each in regimes})
                > 1
            ):
                raise InputError(
                    f"The regimes share {name}, but their priors of it differ. Add it to "
                    "switching=, or give every regime the same."
                )
        usual = transitions.dirichlet(target.prior)
        self._constant = _log_normaliser(self.dirichlet) - _log_normaliser(usual)
        places = np.argsort(self.orders)
        self._extra = (self.dirichlet - usual)[places[:, :, None], places[:, None]]

    def _terms(self, rows: Floats, views: Values, usual: Values) -> tuple[Floats, Floats]:
        """(draws, orders): what takes the place of the usual terms; and those terms."""
        m, moves = len(self.dirichlet), np.log(np.maximum(views["transition"], 1e-300))
        total = np.tensordot(moves, self._extra, ([1, 2], [1, 2])) + self._constant
        stated, replaced = self.target.as_stated(rows), np.zeros(len(rows))
        slopes = self.target.log_slopes(stated)
        for name, sampled in self.sampled.items():
            weight, terms = 1 / m if name in self._shared else 1.0, by_column(usual[sampled])
            values = by_column(stated[name])
            slope = by_column(slopes[name]) if name in slopes else np.zeros(values.shape)
            table = np.repeat(terms[:, None], m, axis=1)  # by name, and then by place
            for s in (s for s in self.statements if s.parameter == name):
                at = (..., s.column)
                table[:, s.regime, :, s.column] = s.log_density(values[at]) + slope[at]
            total += weight * table.sum(axis=3)[:, np.arange(m), self.orders].sum(axis=2)
            replaced += weight * terms.sum(axis=(1, 2))
        return np.fmax(total, -np.inf), replaced

    def _mean_over_orders(self, terms: Floats) -> Floats:
        return np.logaddexp.reduce(terms, axis=1) - math.log(len(self.orders))

    def log_density(self, rows: Floats) -> Floats:
        """As `Target.log_prior`."""
        usual = self.target.log_densities(views := self.target.split(rows))
        rest = usual | {name: np.zeros(usual[name].shape) for name in self.sampled.values()}
        terms = self._terms(rows, views, usual)[0]
        return self.target.add_up(views, rest) + self._mean_over_orders(terms)

    def log_ratio(self, rows: Floats) -> Floats:
        """To the usual prior."""
        views = self.target.split(rows)
        terms, replaced = self._terms(rows, views, self.target.log_densities(views))
        return self._mean_over_orders(terms) - replaced

    def draw_orders(self, rows: Floats, rng: np.random.Generator) -> Integers:
        """p(order | row) ~ the prior of the row under those names."""
        chosen = []
        for part in np.array_split(rows, 1 + len(rows) * len(self.orders) // 100_000):
            views = self.target.split(part)
            terms = self._terms(part, views, self.target.log_densities(views))[0]
            chosen.append((terms + rng.gumbel(size=terms.shape)).argmax(axis=1))
        return self.orders[np.concatenate(chosen)]

    def with_values(self, rows: Floats, choose: Callable[[Statement, Floats], Floats]) -> Floats:
        """These rows, which are in the order of the names, with each stated value chosen anew."""
        values = {name: part.copy() for name, part in self.target.as_stated(rows).items()}
        for s in self.statements:
            table = by_column(values[s.parameter])
            table[:, s.regime, s.column] = choose(s, table[:, s.regime, s.column])
        for name in self._shared:
            values[name][:] = values[name][:, :1]
        return self.target.from_stated(values)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Rows in the order of the names."""
        rows = self.target.draw_prior(count, self.dirichlet, rng)
        if not self.statements:
            return rows
        return self.with_values(rows, lambda s, old: s.law.rvs(old.shape, rng))

    def nearest_inside(self, row: Floats) -> Floats:
        """A row like this one, in the order of the names, where each law has some mass."""
        target, misses = self.target, np.zeros(len(self.orders))
        values = target.as_stated(row[None])
        for s in self.statements:
            low, middle, high = s.law.ppf([0.25, 0.5, 0.75])
            own = by_column(values[s.parameter])[0, self.orders[:, s.regime], s.column]
            misses += np.log1p(((own - middle) / (high - low)) ** 2).reshape(len(misses), -1).sum(1)
        named = target.reordered(row[None], self.orders[None, misses.argmin()])
        return self.with_values(named, lambda s, old: old.clip(*s.law.ppf(_START_WITHIN)))[0]
