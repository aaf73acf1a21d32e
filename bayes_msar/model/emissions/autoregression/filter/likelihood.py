"""Regimes and missing values given the observed series, at known parameters."""

from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.filter.backward import Expectations, run_smoother
from bayes_msar.model.emissions.autoregression.filter.densities import block_densities
from bayes_msar.model.emissions.autoregression.filter.forward import empty_filtered, run_filter
from bayes_msar.model.emissions.autoregression.filter.lattice import deepest, make_lattice
from bayes_msar.model.emissions.autoregression.filter.sites import Mixing, make_mixing
from bayes_msar.model.emissions.autoregression.gaps import draw_missing, find_gaps
from bayes_msar.model.emissions.autoregression.variance.parameters import Variance
from bayes_msar.model.emissions.autoregression.variance.recursion import Recursion, write_residuals
from bayes_msar.model.parts.inference import FULL_BUDGET, Origins
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.markov.filtering import log_likelihood_of
from bayes_msar.numerics.markov.paths import Trellis, draw_path, trace_nodes
from bayes_msar.series.design import Design


class WeighedPath(NamedTuple):
    regimes: Integers
    missing: Floats  # a draw of the missing values along it
    log_weight: float


class Filter:
    """The mixture filter on one series, ready to be run at one point after another."""

    def __init__(
        self,
        design: Design,
        regimes: int,
        depth: int,
        causal: bool = False,
        recursion: Recursion | None = None,
    ) -> None:
        self.design, self.gaps, self.recursion = design, find_gaps(design), recursion
        self.lattice = make_lattice(design, regimes, depth, causal)
        self.filtered = empty_filtered(design, self.lattice, regimes)
        if recursion:
            self.filtered = self.filtered._replace(factors=np.ones(self.filtered.residuals.shape))
        self.censored = design.censored if design.censored.any() else None
        self.is_plain = self.censored is None and bool(not design.order or design.observed.all())

    @property
    def cost(self) -> float:
        """Roughly how many sweeps take as long as one run. A clock would not repeat with a seed."""
        design, states = self.design, np.diff(self.lattice.store)
        unsure = np.add.reduceat(self.lattice.unsure, design.edges[:-1], dtype=int)
        filtering = states @ (unsure + 2) * (design.order + 2) ** 2 / 20
        return (0.4 * len(design.response) + 5 * len(states) + filtering) / (
            len(design.response) + 3 * len(states)
        )

    def factors_at(self, theta: Theta, variance: Variance | None) -> Floats:
        """Fill the residuals, and return what multiplies each regime's variance at each step."""
        out = self.filtered
        write_residuals(self.design, theta, out.residuals)
        if not (self.recursion and variance) or out.factors is None:
            return np.ones((len(theta.precision), 1))
        out.factors[:], self._levels = self.recursion.run(theta, variance, out.residuals)
        return out.factors

    def _tabulate(self, theta: Theta, df: Floats | None, variance: Variance | None) -> Floats:
        out, self.precision = (
            self.filtered,
            theta.precision[:, None] / self.factors_at(theta, variance),
        )
        return block_densities(self.design.edges, out.residuals, out.sure, self.precision, df)

    def run(
        self, theta: Theta, df: Floats | None = None, variance: Variance | None = None
    ) -> float:
        """Afterwards `precision` is each regime's, by step if it moves."""
        self.theta, self.precision = theta, theta.precision[:, None]
        self.mixing = None if df is None else make_mixing(df, theta.precision)
        if df is not None or variance:
            self.filtered.table[:] = self._tabulate(theta, df, variance)
        return self.run_each(Theta(*(part[None] for part in theta)), self.mixing).item()

    def log_likelihood(self, theta: Theta, df: Floats | None, variance: Variance | None) -> float:
        """That number alone. With no missing lag it needs no states, and is faster."""
        if (df is None and not variance) or not self.is_plain:
            return self.run(theta, df, variance)
        table = self._tabulate(theta, df, variance)
        return log_likelihood_of(table, self.design.first, theta.initial, theta.transition)

    def with_levels(self, origins: Origins) -> Origins:
        """Where each regime's variance stands after these steps, if it moves."""
        if not self.recursion:
            return origins
        return origins._replace(
            levels=self._levels[:, origins.row].T[:, None].repeat(origins.regime.shape[1], axis=1)
        )

    def run_each(self, stack: Theta, mixing: Mixing | None = None) -> Floats:
        """The log-likelihoods alone. One call for many points leaves Python to other threads."""
        stack, totals = Theta(*map(np.ascontiguousarray, stack)), np.empty(len(stack.initial))
        sure = None if mixing or self.recursion else self.filtered.sure
        steps, cells = (sure, None) if self.design.series is None else (None, sure)
        parts = (self.design, self.lattice, stack, self.filtered)
        run_filter(*parts, self.censored, mixing, steps, cells, totals)
        return totals

    def smooth(self, products: bool) -> Expectations:
        parts = (self.design, self.lattice, self.theta, self.filtered)
        return run_smoother(*parts, self.censored, self.mixing, products)

    def trellis(self) -> Trellis:
        shape = (self.design.first, self.lattice.replaces, self.lattice.offset)
        return Trellis(*shape, self.filtered.weight, self.theta.transition)

    def draw(self, rng: np.random.Generator) -> tuple[Integers, Floats]:
        """After `run`: a path of regimes, and the missing values along it."""
        regimes = draw_path(self.trellis(), rng)
        return regimes, self._along(regimes, rng)[0]

    def _along(self, regimes: Integers, rng: np.random.Generator) -> tuple[Floats, float]:
        residuals = self.filtered.residuals
        return draw_missing(
            self.design, self.gaps, self.theta, residuals, regimes, rng, self.filtered.factors
        )

    def weigh(
        self, theta: Theta, rng: np.random.Generator, regimes: Integers | None = None
    ) -> WeighedPath:
        """A path of regimes, or else one drawn from this filter, with its importance weight.

        The weight is the exact density of the path and the observed values, over the chance that
        this filter draws the path. Its mean is the exact likelihood, however much is merged.
        """
        self.run(theta)
        regimes = draw_path(self.trellis(), rng) if regimes is None else regimes
        nodes, (values, log_density) = np.empty_like(regimes), self._along(regimes, rng)
        trace_nodes(self.trellis(), regimes, nodes)
        with np.errstate(divide="ignore", invalid="ignore"):  # a path that this filter rules out
            odds = np.log(self.filtered.prior[nodes]) - np.log(self.filtered.weight[nodes])
        return WeighedPath(regimes, values, log_density + odds.sum())

    def jump(
        self, ends: list[Theta], regimes: Integers, hurdle: float, rng: np.random.Generator
    ) -> WeighedPath | None:
        """A Metropolis step on parameters and regimes together, from one end to the other.

        It is taken if the log weight rises by more than `hurdle`.
        """
        before, after = self.weigh(ends[0], rng, regimes), self.weigh(ends[1], rng)
        return after if after.log_weight - before.log_weight > hurdle else None


def _at_depth(design: Design, thetas: list[Theta], depth: int) -> Floats:
    runner = Filter(design, len(thetas[0].initial), depth)
    return np.array([runner.run(theta) for theta in thetas])


def _distance(left: Floats, right: Floats) -> float:
    return float(np.sqrt(np.mean((left - right) ** 2)))


def merging_error(design: Design, thetas: list[Theta], depth: int) -> float:
    """Roughly how far the log-likelihood at this depth is from exact; 0 if nothing is merged.

    It is the root mean square change from a few depths below, as the approach is not steady.
    """
    regimes = len(thetas[0].initial)
    lattice = make_lattice(design, regimes, depth)
    nodes = np.diff(lattice.offset)
    if regimes == 1 or (nodes[1:] > nodes[:-1])[lattice.linked[1:]].all():
        return 0.0
    depth = round(np.log(nodes.max()) / np.log(regimes))
    exact = _at_depth(design, thetas, depth)
    lower = range(max(depth - (3 if regimes == 2 else 2), min(depth - 1, 2), 1), depth)
    shallower = np.array([_at_depth(design, thetas, floor) for floor in lower])
    return _distance(exact, shallower) if len(lower) else 0.0


def sufficient_depth(design: Design, thetas: list[Theta]) -> tuple[int, float]:
    """The least depth that is as good as any deeper one over these points, and its error.

    As good means within 0.003 of the next three, or within the deepest's own error. It is worth
    finding when many more points will follow.
    """
    most = deepest(np.diff(design.edges).max() // design.width, len(thetas[0].initial), FULL_BUDGET)
    values = []
    for depth in range(1, most + 1):
        values.append(_at_depth(design, thetas, depth))
        if (
            depth > 3
            and (error := max(_distance(values[-4], value) for value in values[-3:])) < 0.003
        ):
            return depth - 3, error
    deepest_error = merging_error(design, thetas, most)
    errors = [_distance(value, values[-1]) for value in values]
    depth = next(k for k, error in enumerate(errors) if error < max(0.003, deepest_error))
    return depth + 1, float(np.hypot(errors[depth], deepest_error))
