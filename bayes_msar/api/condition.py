"""A model at given parameters."""

from __future__ import annotations

from bayes_msar.errors import announce
from bayes_msar.model.parameters import AnyParameters
from bayes_msar.model.prepare import prepare
from bayes_msar.model.spec import Model, check_model
from bayes_msar.results.conditioned import Conditioned, make_conditioned
from bayes_msar.series.containers import Recordings, TableLike
from bayes_msar.series.data import gather


def condition(
    model: Model,
    y: Recordings,
    parameters: AnyParameters,
    *,
    presample: int | None = None,
    exog: TableLike | None = None,
    trials: TableLike | None = None,
    transition_exog: TableLike | None = None,
    detection_limit: TableLike | None = None,
    fill_exog: str | None = None,
) -> Conditioned:
    """The likelihood, regime probabilities, gaps and forecasts of `y` at known parameters.

    The other arguments are as in `bm.fit`.
    """
    check_model(model)
    result = make_conditioned(
        prepare(
            model,
            gather(
                y,
                presample,
                fill_exog,
                model._joint,
                exog=exog,
                trials=trials,
                transition_exog=transition_exog,
                detection_limit=detection_limit,
            ),
        ),
        parameters,
    )
    announce(result.warnings)
    return result
