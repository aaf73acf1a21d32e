"""A model's parts on a series that is laid out for it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.errors import InputError, whole_number
from bayes_msar.model.assembly import Parts, calendar_of, make_parts
from bayes_msar.model.parts.declarations import Parameter, Values, count_draws, take
from bayes_msar.model.parts.inference import Inference
from bayes_msar.model.parts.problem import Problem, WithTransitions
from bayes_msar.model.parts.stated import stated_dirichlet
from bayes_msar.model.parts.target import Target
from bayes_msar.model.parts.transitions import AnyPrior
from bayes_msar.model.spec import Model, check_model, least_presample
from bayes_msar.numerics.compiled import Flags
from bayes_msar.series.data import FILLS, Data
from bayes_msar.series.design import find_repeats, select
from bayes_msar.series.scored import (
    Scored,
    check_precision,
    first_scored,
    lay_out,
    settle_zeros,
    transform_for,
)


@dataclass(frozen=True, eq=False)
class Prepared(Scored, Parts):
    def _named(self, parameters: Iterable[Parameter]) -> tuple[Parameter, ...]:
        names = self.data.regime_names
        return tuple(replace(part, names=names) if names else part for part in parameters)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self._named(super().parameters)

    def drawn_parameters(self, prior: AnyPrior) -> tuple[Parameter, ...]:
        return self._named(super().drawn_parameters(prior))

    @property
    def regime_index(self) -> pd.Index:
        """The regimes' names, or else their numbers."""
        return pd.Index(self.data.regime_names or range(self.model.regimes), name="regime")

    def under(self, prior: AnyPrior) -> "Prepared":
        """With the names that a prior gives the regimes."""
        stated_dirichlet(self.transitions, prior)  # refuses a prior of other regimes
        if (names := tuple(regime.name for regime in prior.regimes)) == self.data.regime_names:
            return self
        return replace(self, data=replace(self.data, regime_names=names))

    @property
    def skipped(self) -> int:
        """How many steps came before the presample."""
        return sum(start - self.presample for start in self.starts)

    @property
    def is_non_gaussian(self) -> bool:
        """Whether what is unobserved has no closed-form law."""
        unknown_means = self.emission.covers_presample and not self.design.observed.all()
        simulated = self.model.noise == "student" or self.has_count_lags or unknown_means
        return simulated or bool(self.design.censored.any())

    @property
    def has_count_lags(self) -> bool:
        return self.emission.discrete and bool(self.model.order)

    def __reduce__(self) -> tuple[object, ...]:
        return prepare, (self.model, self.data)  # all else follows from these

    def inference(self, budget: int, causal: bool = False) -> Inference:
        return self.emission.inference(self, self.transitions, budget, causal)

    def each(self, stack: Values, budget: int) -> Iterator[Inference]:
        """The inference at each of the draws in turn."""
        inference = self.inference(budget)
        inference.draws = count_draws(stack)
        for k in range(count_draws(stack)):
            inference.run(take(stack, k))
            yield inference

    def problem(self) -> Problem:
        problem = self.emission.problem(self, self.transitions.standardised())
        problem.scaling = WithTransitions(problem.scaling, self.transitions)
        return problem

    def target(self, prior: AnyPrior) -> Target:
        """The posterior, but for what the prior says of single regimes."""
        target = self.emission.target(self, self.transitions.standardised(), prior)
        target.scaling = WithTransitions(target.scaling, self.transitions)
        return target

    @property
    def scored_blocks(self) -> Flags:
        """Which blocks are scored."""
        return (
            self.span.observed
            if self.emission.covers_presample
            else np.ones_like(self.transitions.first)
        )

    def recording(self, number: int, stop: int | None = None) -> "Prepared":
        """One recording alone, up to `stop`."""
        cut = self.data.recordings[number].part(slice(stop))
        return prepare(self.model, replace(self.data, recordings=(cut,), several=False))

    def only(self, kept: Flags) -> "Prepared":
        """To fit these steps alone, each stretch of them as a recording."""
        design, blocks = select(self.design, kept.repeat(self.design.width))
        if repeats := self.design.repeats:
            span = slice(repeats.start, repeats.start + len(repeats.values))
            design = design._replace(repeats=find_repeats(design.columns, span, design.season))
        transitions = self.transitions.select(blocks, design.first)
        return replace(self, design=design, span=design, transitions=transitions, kept=kept)

    def each_recording(self) -> Iterator["Prepared"]:
        return map(self.recording, range(len(self.data.recordings)))


def prepare(model: Model, data: Data) -> Prepared:
    check_model(model)
    if model._joint != bool(data.series):
        raise InputError(f"{model} is for a single series, and cannot be set beside an MSVAR.")
    given, least = data.presample, least_presample(model)
    presample = least if given is None else whole_number("presample", given, 0)
    if presample < least:
        raise InputError(
            f"presample ({presample}) must be at least the order ({model.order})"
            f"{', and at least 1 with memory or far lags' * bool(model._far_parts)}."
        )
    whole_number("The number of covariates", len(data.covariates), 0, limits.COVARIATES)
    drivers = data.columns.get("transition_exog", ())
    whole_number("The number of drivers", len(drivers), 0, limits.COVARIATES)
    emission = model._emission(data)
    regressors = emission.regressors
    data = replace(data, timeline=regressors.deterministic.timeline)
    steps = sum(len(recording.values) for recording in data.recordings)
    columns = whole_number(
        "The number of columns", regressors.spans["ar"].stop - 1, 0, limits.COLUMNS
    )
    whole_number("The number of steps", steps, 0, limits.LENGTH)
    size = steps * (
        columns + 4 * model.regimes + 3 * bool(drivers) * model.regimes**2 // model.block
    )
    whole_number("Steps x (order + covariates + 4 x regimes)", size, 0, limits.STORED_NUMBERS)
    emission.check_data(data)
    data = settle_zeros(data, model.transform)
    starts = tuple(
        first_scored(data, k, presample, max(regressors.lead, data.lead))
        for k in range(len(data.recordings))
    )
    lead = presample * emission.covers_presample
    for k, start in enumerate(starts):
        _check_covariates(data, k, start - lead)
    calendar, transform = calendar_of(model), transform_for(data, model.transform, model.floor)
    check_precision(data, transform)
    span = design = lay_out(data, starts, calendar, transform, regressors)
    earliest = [start - lead for start in starts]
    rows = np.concatenate(
        [
            np.arange(len(recording.values)) - k
            for recording, k in zip(data.recordings, earliest, strict=True)
        ]
    )
    if lead:
        span = lay_out(data, earliest, calendar, transform, replace(regressors, order=0))
        span = span._replace(observed=rows[rows >= 0] >= lead)
    known = np.concatenate(
        [recording.companion("transition_exog") for recording in data.recordings]
    )[rows >= 0]
    edges = span.edges // span.width
    means = np.add.reduceat(known, edges[:-1]) / np.diff(edges)[:, None]
    parts = make_parts(model, data, span.first, means)
    series = (data, calendar, transform, regressors, presample, starts, design, span)
    return Prepared(model, parts.transitions, parts.emission, *series)


def _check_covariates(data: Data, k: int, start: int) -> None:
    recording = data.recordings[k]
    for table, kind in (("exog", "covariate"), ("transition_exog", "driver")):
        for name, column in zip(
            data.columns.get(table, ()), recording.companion(table).T, strict=True
        ):
            holes = start + np.flatnonzero(np.isnan(column[start:]))
            if len(holes):
                times = ", ".join(str(recording.index[at]) for at in holes[:3])
                raise InputError(
                    f"The {kind} {name!r} is missing at {len(holes)} step(s)"
                    f"{f' of recording {k}' if data.several else ''}, first at {times}. Fill them, "
                    f"or pass fill_exog= (--fill-exog) with one of {', '.join(map(repr, FILLS))}."
                )
