"""What a series says of counts with lags.

The likelihood, the regimes and the one-step scores take a missing lag at its expectation. Draws of
missing values, and forecasts from a gap, follow the law of the forecasts instead.
"""

from functools import cached_property

import numpy as np

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.families.inference import FamilyInference
from bayes_msar.model.emissions.families.lags.paths import (
    Particles,
    Stretches,
    ceiling_for,
    filter_particles,
    trace_values,
)
from bayes_msar.model.emissions.families.lags.rates import rates_of
from bayes_msar.model.parts.inference import Future, Origins
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.numerics.markov.filtering import future_evidence

_PARTICLES, _FOR_A_DRAW = 200, 10  # at least; and for each draw that is taken from them
_NUMBERS_AT_ONCE = 4_000_000


class LaggedInference(FamilyInference):
    @cached_property
    def _since_gap(self) -> Floats:
        """How many steps ago a value of the recording was missing."""
        steps = np.arange(len(self.observed))
        latest = np.maximum.accumulate(np.where(self.observed, -1, steps))
        return np.where(latest >= np.maximum.accumulate(steps * self.first), steps - latest, np.inf)

    @cached_property
    def _unsure(self) -> tuple[Integers, Flags]:
        """The steps that are missing or have a missing lag, and which of them open a stretch."""
        steps = np.flatnonzero(self._since_gap <= self.series.design.order)
        return steps, (np.diff(steps, prepend=-2) > 1) | self.first[steps]

    def _particles(
        self, rows: slice, size: int, smoothed: bool, rng: np.random.Generator
    ) -> Particles:
        steps, opens = self._unsure[0][rows], self._unsure[1][rows]
        evidence = np.ones((len(steps), self.transitions.regimes))
        if smoothed:
            ends = np.roll(opens, -1)
            evidence[ends] = future_evidence(self._passes, self.first, self.transition)[steps[ends]]
        known = (self.at.lags.T[steps].copy(), self._passes.predicted[steps], evidence)
        rates, stretches = (
            rates_of(self.family, self.values, self.at),
            Stretches(steps, opens, *known),
        )
        return filter_particles(rates, self.cases.counts, self.transition, stretches, size, rng)

    def draw_missing(self, count: int, rng: np.random.Generator) -> Floats:
        steps, opens = self._unsure
        out, most = np.empty((count, len(steps))), max(_NUMBERS_AT_ONCE // len(steps), _PARTICLES)
        for part in np.array_split(out, -(-count * _FOR_A_DRAW // most)):
            size = max(len(part) * _FOR_A_DRAW, _PARTICLES)
            trace_values(self._particles(slice(None), size, True, rng), opens, rng, part)
        return out[:, ~self.observed[steps]]

    def missing_moments(self) -> tuple[Floats, Floats]:
        draws = self.draw_missing(max(4000 // self.draws, 2), np.random.default_rng(0))
        return draws.mean(axis=0), draws.var(axis=0)

    def leave_one_out(self) -> Floats:
        raise InputError('There are no pseudo-residuals for counts with lags. Use kind="forecast".')

    def origins(self, steps: Integers, paths: int, rng: np.random.Generator) -> Origins:
        (choosing, picking, moving), values = rng.spawn(3), self.cases.counts.values
        ceilings = ceiling_for(np.maximum.accumulate(values))
        state = (
            np.vstack([values, self.at.lags[:-1], ceilings]).T[steps, None].repeat(paths, axis=1)
        )
        out = super().origins(steps, paths, choosing)._replace(lags=state)
        if (in_gap := self._since_gap[steps] < len(self.at.lags)).any():
            (unsure, opens), size = self._unsure, max(paths, _PARTICLES)
            rows = np.searchsorted(unsure, steps[in_gap])
            start = np.flatnonzero(opens[: rows[0] + 1])[-1]
            particles = self._particles(slice(start, rows[-1] + 1), size, False, moving)
            picked = ((rows - start)[:, None], picking.integers(size, size=(len(rows), paths)))
            out.regime[in_gap], state[in_gap, :, :-1] = (
                particles.regime[picked],
                particles.lags[picked],
            )
        return out

    def point_forecast(self, future: Future, weighted: bool) -> Floats:
        """Each is fed back as a lag, but says nothing of the regime."""
        rates = rates_of(self.family, self.values, self._ahead(future))
        values, shares = self.cases.counts.values, self._passes.filtered[-1]
        last = values[-1] if self.observed[-1] else self.one_step_moments()[0][-1]
        lags, out = np.r_[last, self.at.lags[:-1, -1]], np.empty(len(future.opens))
        for t, matrix in enumerate(self.transitions.matrices(self.values, future)):
            epidemic = np.minimum(rates.factor[:, t] * (rates.ar @ lags), ceiling_for(values.max()))
            shares, means = shares @ matrix, (1 - rates.zero) * (rates.endemic[:, t] + epidemic)
            out[t] = shares @ means if weighted else means[shares.argmax()]
            lags = np.r_[out[t], lags[:-1]]
        return out
