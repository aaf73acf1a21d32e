"""The one place that says what a step's variance is.

In regime i it is sigma[i]^2 times a factor: the season's, times a level h whose long-run mean is 1.

    h[t+1] = 1 + (arch + leverage [e < 0]) (e^2 / V - 1) + leverage ([e < 0] - 1/2) + garch (h - 1)

Here e is the regime's own residual over the root of the season's factor, whichever regime holds
(Haas, Mittnik and Paolella). So no density depends on the path of regimes. A residual whose
equation holds a missing value counts by its expectation, so none depends on those values either.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta, fill_residuals
from bayes_msar.model.emissions.autoregression.filter.lattice import make_lattice
from bayes_msar.model.emissions.autoregression.variance.parameters import Variance
from bayes_msar.numerics.compiled import Flags, Floats, Integers, entry, inlined
from bayes_msar.series.design import Design, select
from bayes_msar.series.scored import Scored, lay_out


class Steps(NamedTuple):
    season: Integers
    known: Flags  # the residual is
    first: Flags  # the level starts at 1


@inlined
def next_level(
    arch: float, leverage: float, garch: float, level: float, square: float, negative: float
) -> float:
    """`square` is in long-run variances. For an unknown one, it is `level` and half `negative`."""
    constant = 1.0 - arch - 0.5 * leverage - garch
    return constant + (arch + leverage * negative) * square + garch * level


@entry
def _fill_factors(
    steps: Steps, variance: Variance, residuals: Floats, factors: Floats, following: Floats
) -> None:
    for i in range(len(residuals)):
        arch, leverage, garch = variance.arch[i], variance.leverage[i], variance.garch[i]
        level, unit = 1.0, variance.unit[i]
        for t in range(np.uint64(len(steps.season))):
            level = 1.0 if steps.first[t] else level
            season, residual = variance.profile[i, np.uint64(steps.season[t])], residuals[i, t]
            factors[i, t], square, negative = season * level, level, 0.5
            if steps.known[t]:
                square, negative = residual**2 * unit / season, 1.0 * (residual < 0.0)
            following[i, t] = level = next_level(arch, leverage, garch, level, square, negative)


@entry
def write_residuals(design: Design, theta: Theta, out: Floats) -> None:
    fill_residuals(design, theta, out)


def _opens(design: Design) -> Flags:
    out = np.zeros(len(design.response), dtype=bool)
    out[design.edges[:-1][design.first]] = True
    return out


def _places(chosen: Flags) -> Integers | slice:
    """A slice where one will do, as it copies many times faster."""
    places = np.flatnonzero(chosen)
    return slice(places[0], places[-1] + 1) if np.ptp(places) < len(places) else places


class Recursion:
    """Over the scored steps, after any `early` ones of the presample whose lags are known."""

    def __init__(self, series: Scored, scale: Callable[[Design], Design] | None = None) -> None:
        """`scale` takes a design to the units of the parameters."""
        terms, whole = series.regressors, series.design
        spare = (series.presample - max(terms.order, bool(terms.far))) * (series.kept is None)
        starts = [
            max(start - spare, int(recording.complete.argmax()) + terms.lead) if spare else start
            for recording, start in zip(series.data.recordings, series.starts, strict=True)
        ]
        self.early: Design | None = None
        self.scored: Integers | slice = slice(None)
        self.unscored: Integers | slice = slice(0)
        if tuple(starts) != series.starts:
            whole = lay_out(series.data, starts, series.calendar, series.transform, terms)
            triples = zip(series.data.recordings, starts, series.starts, strict=True)
            scored = np.concatenate([np.arange(a, len(part.index)) >= b for part, a, b in triples])
            self.scored, self.unscored = _places(scored), _places(~scored)
            early = select(whole, ~scored)[0]
            early = scale(early) if scale else early
            self.early = early._replace(columns=np.nan_to_num(early.columns))
        known = ~make_lattice(whole, 1, 1).unsure & ~np.isnan(whole.columns).any(axis=0)
        self.steps = Steps(whole.season, known, _opens(whole))

    def widened(self, scored: Floats, early: Floats | float = 0.0) -> Floats:
        """(regimes, steps), from its two parts."""
        if self.early is None:
            return scored
        out = np.empty((len(scored), len(self.steps.season)))
        out[:, self.scored], out[:, self.unscored] = scored, early
        return out

    def residuals(self, theta: Theta, scored: Floats) -> Floats:
        """Of all its steps, given those of the scored ones."""
        if self.early is None:
            return scored
        early = np.empty((len(scored), len(self.early.response)))
        write_residuals(self.early, theta, early)
        return self.widened(scored, early)

    def run(self, theta: Theta, variance: Variance, scored: Floats) -> tuple[Floats, Floats]:
        """At each scored step: its factor, and the level of the step after it."""
        residuals = self.residuals(theta, scored)
        factors, following = np.empty((2, *residuals.shape))
        _fill_factors(self.steps, variance, residuals, factors, following)
        return factors[:, self.scored], following[:, self.scored]
