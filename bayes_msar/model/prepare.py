"""A model's parts on a series that is laid out for it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayes_msar import limits
from bayes_msar.errors import InputError, whole_number
from bayes_msar.model.parts import Parts, calendar_of, make_parts
from bayes_msar.model.spec import Model, check_model, least_presample
from bayes_msar.parts.blocks import Values, count_draws, take
from bayes_msar.parts.inference import Inference
from bayes_msar.parts.problem import Problem
from bayes_msar.series.data import FILLS, Data
from bayes_msar.series.scored import Scored, first_scored, lay_out, transform_for
from bayes_msar.series.transforms import is_power, stand_in_for_zero


@dataclass(frozen=True, eq=False)
class Prepared(Scored, Parts):
    @property
    def skipped(self) -> int:
        """How many steps came before the presample."""
        return sum(start - self.presample for start in self.starts)

    def __reduce__(self) -> tuple[object, ...]:
        return prepare, (self.model, self.data)  # all else follows from these

    def inference(self, budget: int, causal: bool = False) -> Inference:
        return self.emission.inference(self, self.chain, budget, causal)

    def each(self, stack: Values, budget: int) -> Iterator[Inference]:
        """The inference at each of the draws in turn."""
        inference = self.inference(budget)
        for k in range(count_draws(stack)):
            inference.run(take(stack, k))
            yield inference

    def problem(self) -> Problem:
        return self.emission.problem(self, self.chain)

    def recording(self, number: int, stop: int | None = None) -> "Prepared":
        """One recording alone, up to `stop`."""
        own = self.data.recordings[number].part(slice(stop))
        return prepare(self.model, replace(self.data, recordings=(own,), several=False))

    def each_recording(self) -> Iterator["Prepared"]:
        return map(self.recording, range(len(self.data.recordings)))


def prepare(model: Model, data: Data) -> Prepared:
    check_model(model)
    given, least = data.presample, least_presample(model)
    presample = least if given is None else whole_number("presample", given, 0)
    if presample < least:
        raise InputError(
            f"presample ({presample}) must be at least the order ({model.order})"
            f"{', and at least 1 with memory' * bool(model.memory)}."
        )
    whole_number("The number of covariates", len(data.covariates), 0, limits.COVARIATES)
    emission = model._emission(data.covariates)
    regressors, steps = emission.regressors, sum(len(own.values) for own in data.recordings)
    columns = whole_number(
        "The number of columns", regressors.spans["ar"].stop - 1, 0, limits.COLUMNS
    )
    whole_number("The number of steps", steps, 0, limits.LENGTH)
    size = steps * (columns + 4 * model.regimes)
    whole_number("Steps x (order + covariates + 4 x regimes)", size, 0, limits.STORED_NUMBERS)
    emission.check_data(data)
    if is_power(model.transform) and data.zero is None:
        data = replace(data, zero=stand_in_for_zero(data.values))
    starts = tuple(first_scored(data, k, presample) for k in range(len(data.recordings)))
    for k, start in enumerate(starts):
        _check_covariates(data, k, start)
    calendar, transform = calendar_of(model), transform_for(data, model.transform, model.floor)
    design = lay_out(data, starts, calendar, transform, regressors)
    parts = make_parts(model, data, design.first)
    return Prepared(
        model,
        parts.chain,
        parts.emission,
        data,
        calendar,
        transform,
        regressors,
        presample,
        starts,
        design,
    )


def _check_covariates(data: Data, k: int, start: int) -> None:
    own = data.recordings[k]
    for name, column in zip(data.covariates, own.companion("exog").T, strict=True):
        holes = start + np.flatnonzero(np.isnan(column[start:]))
        if len(holes):
            times = ", ".join(str(own.index[at]) for at in holes[:3])
            raise InputError(
                f"The covariate {name!r} is missing at {len(holes)} step(s)"
                f"{f' of recording {k}' if data.several else ''}, first at {times}. Fill them, or "
                f"pass fill_exog= (--fill-exog) with one of {', '.join(map(repr, FILLS))}."
            )
