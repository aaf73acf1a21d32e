"""A posterior as the sampler sees it, and the driver of a chain on it.

Parameters travel as flat rows. An emission supplies the updates of a sweep, and its prior's terms.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_msar.model.parts.declarations import Parameter, Support, Values, permute
from bayes_msar.model.parts.problem import Problem, Scaling
from bayes_msar.model.parts.rows import RowLayout
from bayes_msar.model.parts.shrinkage import Shrinkage
from bayes_msar.model.parts.transitions import AnyPrior, Transitions
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.compiled.relaxation import relaxation_for
from bayes_msar.numerics.threads import Workers

_SLICE = 0.1  # seconds of sweeps between looks at the progress bar and at Ctrl-C
Tick = Callable[[int], None]  # hears how many sweeps have passed, and may raise to stop a chain
Update = Callable[[], None]  # one step of a sweep, which leaves the posterior as it is


@dataclass(frozen=True)
class Scalar:
    """A parameter that a `Regime` may give a law."""

    sampled: str  # its name in a row
    support: Support
    series: Sequence[object] = ()  # if each has its own


class Chain(ABC):
    """One Markov chain of draws, with its own random stream."""

    regimes: Integers  # the present path
    thorough = True  # whether to make the moves that only hard posteriors repay
    likelihood_cost = 1.0  # of one row, in sweeps
    relaxation = 0.0  # for the sweeps that can over-relax
    spacing = 0  # the thin that they are relaxed for, once it is fixed
    power = 1.0  # to which the observed values' density is raised
    _pace = 1.0  # sweeps in one slice. How the work is sliced changes no draw.

    def __init__(
        self, target: "Target", rng: np.random.Generator, tick: Tick, spare: int = 0
    ) -> None:
        """`vector` has the parameters, and then room for `spare` more numbers."""
        self.rng, self.tick, self.vector = rng, tick, np.zeros(target.size + spare)
        self.parameters = self.vector[: target.size]
        self.views = target.split(self.parameters)
        self.moves = target.transitions.sampler(self.views, target.prior)
        self.tallies = {"transition": self.moves.tally}  # proposals accepted and made, by kind
        self.completed_log_likelihood = 0.0  # as the last draw of the regimes found it

    @property
    @abstractmethod
    def updates(self) -> Sequence[Update]:
        """One sweep, in order."""

    @abstractmethod
    def start_near(self, values: Values) -> None:
        """Start from EM's estimates, which may be explosive or have moves of probability 0."""

    @abstractmethod
    def log_likelihood(self, rows: Floats) -> Floats:
        """Of the observed values, with regimes and missing values integrated out."""

    def draw_transitions(self) -> None:
        """The transitions given the regimes, by their own sampler."""
        self.moves.draw(self.regimes, self.rng)

    def take(self, row: Floats) -> None:
        """Set the parameters alone."""
        self.parameters[:] = row[: len(self.parameters)]
        self.moves.refresh()

    def store(self) -> None:  # noqa: B027
        """Bring `parameters` up to date, if the updates work on another form of them."""

    def move_to(self, row: Floats) -> None:
        """Take these parameters, with any missing values drawn given them."""
        self.take(row)

    def jump_to(self, row: Floats) -> bool:
        """Take parameters that a Metropolis step accepted on `log_likelihood`.

        A chain whose likelihoods are approximate must first correct for that, and may refuse.
        """
        self.move_to(row)
        return True

    def redraw_latent(self, sweeps: int) -> None:  # noqa: B027
        """Draw again, at these parameters, whatever `jump_to` holds fixed."""

    def hurdle(self, row: Floats) -> float:
        """What the exact log-likelihood must gain for that correction to accept."""
        before, after = self.log_likelihood(np.array([self.parameters, row]))
        return after - before - self.rng.exponential()

    def use_depth(self, depth: int) -> None:  # noqa: B027
        """Set how exact `log_likelihood` and `move_to` are across gaps, if they are not exact."""

    def temper(self, power: float) -> None:
        self.power = float(power)

    def advance(self, thin: int, out: Floats) -> None:
        """Fill each row of `out` after `thin` sweeps."""
        updates = self.updates
        for row in out:
            for _ in range(thin):
                for update in updates:
                    update()
            self.store()
            row[:-1], row[-1] = self.parameters, self.completed_log_likelihood

    def anneal(self, heat: float, sweeps: int) -> None:
        """Loosen the hold of the observed values, then restore it by degrees."""
        for power in np.geomspace(heat, 1, 8):
            self.temper(power)
            self.run(1, max(1, sweeps // 8), relax=False)

    def run(self, draws: int, thin: int, relax: bool = True) -> Floats:
        """Rows of parameters, each ending in the completed series' log-likelihood.

        A chain that has yet to settle should not `relax`: it could overshoot a narrow mode.
        """
        out = np.empty((draws, len(self.parameters) + 1))
        self.relaxation, done, owed = relax * relaxation_for(self.spacing or thin), 0, 0
        while done < draws:
            began = time.perf_counter()
            if owed or self._pace < thin:
                owed = owed or thin
                rows, sweeps = 1, min(owed, int(self._pace))
                owed -= sweeps
            else:
                rows, sweeps = min(draws - done, int(self._pace // thin)), thin
            self.advance(sweeps, out[done : done + rows])
            done += 0 if owed else rows
            each = (time.perf_counter() - began) / (rows * sweeps)
            self._pace = max(1.0, min(8 * self._pace, _SLICE / max(each, 1e-9)))
            self.tick(rows * sweeps)
        return out


class RegressionChain(Chain):
    """A chain whose linear coefficients may be shrunk."""

    target: "Target"
    precision: Floats  # the prior's, of each column; this chain's own

    @property
    @abstractmethod
    def coefficients(self) -> Floats:
        """(regimes, columns): a view of those that the updates work on."""

    @abstractmethod
    def along(self, directions: Floats) -> tuple[Floats, Floats]:
        """As a `Quadratic`, for the completed series after a sweep."""

    def shrinking(self, updates: list[Update], quadratic: bool = True) -> list[Update]:
        """The sweep, with the updates of any shrinkage around it. One needs a `quadratic`."""
        if not (shrinkage := self.target.shrinkage):
            return updates

        def draw_strengths() -> None:
            strengths = shrinkage.draw_strengths(self.coefficients, self.rng)
            self.precision[:] = shrinkage.precision(strengths, self.precision)

        def rescale() -> None:
            self.coefficients[:] = shrinkage.rescale(self.coefficients, self.along, self.rng)

        return [draw_strengths, *updates, *[rescale] * quadratic]


class Target(ABC):
    """A posterior, on standardised data."""

    scaling: Scaling
    steps: int
    shrinkage: Shrinkage | None = None
    step_cost = 1.0  # of sweeping one step, in those of a small regression

    def __init__(
        self,
        transitions: Transitions,
        prior: AnyPrior,
        parameters: Iterable[Parameter],
        shapes: Mapping[str, tuple[int, ...]] | None = None,
    ) -> None:
        """`parameters` are the emission's, as they are sampled. A row holds them one after another,
        unless its compiled code needs them in arrays of other `shapes`."""
        self.transitions, self.prior, self.emitted = transitions, prior, tuple(parameters)
        self.parameters = (
            *(parameter for parameter in transitions.parameters if not parameter.derived),
            *self.emitted,
        )
        moves = {
            parameter.name: parameter.shape
            for parameter in transitions.parameters
            if not parameter.derived
        }
        shapes = shapes or {parameter.name: parameter.shape for parameter in self.emitted}
        self.layout = RowLayout({"initial": (transitions.regimes,), **moves, **shapes})
        self.size = self.layout.size

    def split(self, rows: Floats) -> Values:
        """Views of the parameters in each row."""
        return self.layout.split(rows)

    def complete(self, rows: Floats) -> None:
        """Fill in what else the rows hold, once their parameters are set."""
        views = self.split(rows)
        views["initial"][:] = self.transitions.start(views)

    def reordered(self, rows: Floats, orders: Integers) -> Floats:
        """Regime k of each row becomes its old regime orders[row, k]."""
        out = rows[:, : self.size].copy()
        views = self.split(out)
        for name, values in permute(self.parameters, views, orders).items():
            views[name][:] = values
        self.complete(out)
        return out

    def to_values(self, rows: Floats) -> Values:
        """The parameters that users know, still standardised."""
        return self.split(rows)

    def to_rows(self, stack: Values) -> Floats:
        return self.layout.join(stack)

    @abstractmethod
    def log_densities(self, views: Values) -> Values:
        """The terms of each emission parameter's log prior, by draw and regime.

        Those of a shrunk coefficient are zero."""

    def coefficients(self, views: Values) -> Floats:
        """(..., regimes, columns), as `shrinkage` takes them."""
        raise NotImplementedError

    def log_prior(self, rows: Floats) -> Floats:
        """As a density of the parameters' free entries."""
        views = self.split(rows)
        return self.add_up(views, self.log_densities(views))

    def add_up(self, views: Values, densities: Values) -> Floats:
        """The log prior, from these terms of it. A shared parameter counts once."""
        total = self.transitions.log_prior(views, self.prior)
        for parameter in self.emitted:
            terms = densities[parameter.name][:, : 1 if parameter.shared else None]
            total += terms.sum(axis=tuple(range(1, terms.ndim)))
        if self.shrinkage:
            total += self.shrinkage.log_density(self.coefficients(views))
        return total

    @abstractmethod
    def draw_emission(self, count: int, rng: np.random.Generator) -> Values:
        """The emission's parameters from their prior, as if every one of them switched."""

    def draw_precisions(self, count: int, fixed: Floats, rng: np.random.Generator) -> Floats:
        """(count, 1, columns): those of the coefficients' prior, once any shrinkage is drawn."""
        if not self.shrinkage:
            return np.broadcast_to(fixed, (count, 1, len(fixed)))
        return self.shrinkage.precision(self.shrinkage.draw_prior(count, rng), fixed)[:, None]

    def draw_prior(self, count: int, dirichlet: Floats, rng: np.random.Generator) -> Floats:
        """Rows, with these weights on the moves."""
        rows, drawn = np.zeros((count, self.size)), self.draw_emission(count, rng)
        views, shape = self.split(rows), (count, *dirichlet.shape)
        moves = np.maximum(rng.standard_gamma(dirichlet, shape), 1e-100) * (dirichlet > 0)
        drawn["transition"] = moves / moves.sum(axis=2, keepdims=True)
        drawn["initial"] = rng.dirichlet(np.ones(len(dirichlet)), count)
        if "transition_exog" in views:
            spread = self.prior.transition_exog_precision**-0.5
            drawn["transition_exog"] = rng.normal(0, spread, views["transition_exog"].shape)
        for parameter in self.parameters:
            values = drawn[parameter.name][:, : 1 if parameter.shared else None]
            views[parameter.name][:] = values * parameter.allowed
        self.complete(rows)
        return rows

    @property
    @abstractmethod
    def scalars(self) -> Mapping[str, Scalar]:
        """By the names that users know."""

    def as_stated(self, rows: Floats) -> Values:
        """The parameters on the scale of a `Regime`'s laws."""
        return self.scaling.to_user(self.to_values(rows))

    def from_stated(self, values: Values) -> Floats:
        """The reverse."""
        return self.to_rows(self.scaling.to_engine(values))

    def log_slopes(self, stated: Values) -> Values:
        """log |d stated / d sampled| of each scalar for which it is not zero."""
        return {}

    def further_starts(self, row: Floats, rng: np.random.Generator) -> list[Values]:
        """Where else to look for modes, given a row in the best that EM has led to."""
        return []

    def sufficient_depth(self, rows: Floats) -> tuple[int, float]:
        """The least depth that is as good as any around these rows, and its error."""
        return 1, 0.0

    def correction(
        self, rows: Floats, depth: int, rng: np.random.Generator, workers: Workers
    ) -> tuple[float, float]:
        """By how much the exact log-likelihood exceeds a chain's at these rows, and its error."""
        return 0.0, 0.0

    @abstractmethod
    def problem(self) -> Problem: ...

    @abstractmethod
    def new_chain(self, rng: np.random.Generator, tick: Tick, depth: int = 1) -> Chain: ...
