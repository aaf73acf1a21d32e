"""A public model turned into its transitions and emission. Nothing above asks its class."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.families.prior import HMMPrior
from bayes_msar.model.parameters import AnyParameters
from bayes_msar.model.parts.declarations import Parameter, Values, take
from bayes_msar.model.parts.emission import Emission
from bayes_msar.model.parts.transitions import AnyPrior, Transitions
from bayes_msar.model.spec import HMM, MSAR, Model, check_model
from bayes_msar.model.transitions.driven import DrivenTransitions
from bayes_msar.model.transitions.fixed import FixedTransitions
from bayes_msar.model.transitions.patterns import Moves
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.series.data import Data
from bayes_msar.series.deterministic.terms import DETERMINISTIC
from bayes_msar.series.scored import Calendar


@dataclass(frozen=True, eq=False)
class Parts:
    model: Model
    transitions: Transitions
    emission: Emission

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.emission.parameters, *self.transitions.parameters)

    def drawn_parameters(self, prior: AnyPrior) -> tuple[Parameter, ...]:
        return (*self.emission.drawn_parameters(prior), *self.transitions.parameters)

    def count_parameters(self, regimes: int) -> int:
        parameters = (
            *self.emission.resized(regimes).parameters,
            *self.transitions.resized(regimes).parameters,
        )
        return sum(int(parameter.free.sum()) for parameter in parameters if not parameter.derived)

    @property
    def _remedy(self) -> str:
        fewer = "fewer or shorter memory windows" if self.model.memory else "the series' changes"
        return f"Use {fewer}, or fewer regimes."

    def stable(self, stack: Values, steps: int, replace: bool = False) -> Values:
        """The draws whose paths do not explode within `steps`. The next such draw can `replace`
        each other."""
        kept = self.emission.is_stable(stack, self.transitions, self.model.block, steps)
        if not kept.any():
            raise InputError(
                f"The paths of {self.model} would explode within {steps} steps: the equation "
                f"amplifies a disturbance. {self._remedy}"
            )
        places = np.flatnonzero(kept)
        if replace:
            places = places[np.searchsorted(places, np.arange(len(kept))) % len(places)]
        return stack if kept.all() else take(stack, places)

    def describe_instability(self, stack: Values, steps: int) -> list[str]:
        """A warning, if more than a few draws cannot be simulated that far."""
        share = 1 - self.emission.is_stable(stack, self.transitions, self.model.block, steps).mean()
        if share <= 0.1:
            return []
        which = "so it cannot be forecast far" if share == 1 else f"in {share:.0%} of the draws"
        return [
            f"The equation amplifies a disturbance, {which}. Forecasts leave out the draws that "
            f"explode within their horizon. {self._remedy}"
        ]

    def to_parameters(self, values: Values) -> AnyParameters:
        made = self.model._parameters._from(values, self.emission.parameters)
        vars(made)["_timeline"] = self.emission.regressors.deterministic.timeline
        return made

    def to_values(self, parameters: object) -> Values:
        """A user's parameters, checked against the declarations and completed."""
        model, wanted = self.model, self.model._parameters
        if not isinstance(parameters, wanted):
            raise InputError(
                f"{model} needs bm.{wanted.__name__}, not {type(parameters).__name__}."
            )
        values = {name: np.array(part) for name, part in parameters._arrays().items()}
        if (regimes := len(values["transition"])) != model.regimes:
            raise InputError(
                f"The parameters have {regimes} regimes; the model has {model.regimes}."
            )
        fitted = parameters._series
        series = tuple(self.emission.parameters[0].coords.get("series", ()))
        if fitted != series and set(fitted) == set(series):
            raise InputError(
                f"The parameters are of the series {list(fitted)}. Put the columns in that order."
            )
        names = [parameter.name for parameter in self.emission.parameters]
        if "leverage" not in names and not values.get("leverage", np.ones(1)).any():
            del values["leverage"]  # plain GARCH has none
        for part in self.emission.parameters:
            if part.name == "ar_cycles":  # a factor of 1, unless it is given
                values.setdefault(part.name, part.default())
        given = [name for name in values if not name.startswith(("transition", "initial"))]
        if set(given) != set(names):
            raise InputError(
                f"The parameters of {model} are {', '.join(names)}; those given are "
                f"{', '.join(map(str, given))}."
            )
        for parameter in self.emission.parameters:
            _check(parameter, values[parameter.name])
        self.transitions.check(values)
        return self.transitions.complete(values)


def _check(parameter: Parameter, values: Floats) -> None:
    name, valid = parameter.name, parameter.support.allows(values)
    if values.shape != parameter.shape and not parameter.sized_by:
        raise InputError(
            f"{name} needs the shape {parameter.shape}, for ({', '.join(parameter.coords)}), not "
            f"{values.shape}."
        )
    if values.shape != parameter.shape:
        raise InputError(
            f"{name} has {values.shape[-1]} columns, but "
            f"{parameter.sized_by} is {parameter.shape[-1]}."
        )
    if not valid.all():
        raise InputError(f"{name} must be {parameter.support.meaning}, not {values[~valid][0]:g}.")
    if parameter.shared and not np.allclose(values, values[0], rtol=1e-12, atol=0):
        raise InputError(f"{name} differs between regimes, but it is not in switching=.")


def make_parts(model: Model, data: Data, first: Flags, drivers: Floats) -> Parts:
    """`drivers` has a row for each block."""
    emission = model._emission(data)
    names = data.columns.get("transition_exog", ())
    shape = (model.regimes, first, model.initial == "free", cast(Moves, model.moves), names)
    if not names:
        return Parts(model, FixedTransitions(*shape), emission)
    center, spread = drivers.mean(axis=0), drivers.std(axis=0)
    axis = "driver" if data.covariates else "covariate"  # one axis cannot have two sets of labels
    transitions = DrivenTransitions(
        *shape, values=drivers, center=center, spread=spread + (spread == 0), axis=axis
    )
    if not transitions.allowed.diagonal().all():
        raise InputError(
            "Effects are against staying, so transition_exog needs moves that allow it."
        )
    return Parts(model, transitions, emission)


def calendar_of(model: Model) -> Calendar:
    return Calendar(model.period, model.block, model.season_start)


def as_sampled(model: Model, prior: object = None) -> Model:
    """A plain Gaussian or log-normal HMM is sampled as an MSAR, unless its prior is an HMM's."""
    check_model(model)
    if not isinstance(model, HMM) or model.family not in ("gaussian", "lognormal"):
        return model
    if model.initial == "free" or model.switching is not None or isinstance(prior, HMMPrior):
        return model
    calendar = {name: getattr(model, name) for name in DETERMINISTIC}
    transform = "log" if model.family == "lognormal" else None
    return MSAR(model.regimes, transform=transform, moves=model.moves, **calendar)
