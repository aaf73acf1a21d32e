"""A model at given parameters."""

from __future__ import annotations

from bayes_msar.errors import announce
from bayes_msar.model.parameters import AnyParameters, on_timeline
from bayes_msar.model.prepare import prepare
from bayes_msar.model.spec import Model, check_model
from bayes_msar.results.conditioned import Conditioned, make_conditioned
from bayes_msar.series.containers import Recordings, TableLike
from bayes_msar.series.data import Companions, gather


def condition(
    model: Model,
    y: Recordings,
    parameters: AnyParameters,
    *,
    presample: int | None = None,
    exog: TableLike | None = None,
    trials: TableLike | None = None,
    exposure: TableLike | None = None,
    transition_exog: TableLike | None = None,
    detection_limit: TableLike | None = None,
    fill_exog: str | None = None,
) -> Conditioned:
    """The likelihood, regime probabilities, gaps and forecasts of `y` at known parameters.

    A trend starts at the first step of `y`, or for the parameters of a fit, where it did there.
    The other arguments are as in `bm.fit`.
    """
    check_model(model)
    given: Companions = {"exog": exog, "trials": trials, "transition_exog": transition_exog}
    data = gather(
        y,
        presample,
        fill_exog,
        model._joint,
        **given | {"exposure": exposure, "detection_limit": detection_limit},
    )
    result = make_conditioned(prepare(model, on_timeline(data, parameters)), parameters)
    announce(result.warnings)
    return result
