"""A model at given parameters."""

from typing import Any

from bayes_msar.model.parameters import HMMParameters, Parameters
from bayes_msar.model.prepare import prepare
from bayes_msar.model.series import gather
from bayes_msar.model.spec import Model, check_model
from bayes_msar.results.conditioned import Conditioned, make_conditioned


def condition(
    model: Model,
    y: Any,
    parameters: Parameters | HMMParameters,
    *,
    presample: int | None = None,
    exog: Any = None,
    trials: Any = None,
    fill_exog: str | None = None,
) -> Conditioned:
    """The likelihood, regime probabilities, gaps and forecasts of `y` at known parameters.

    The other arguments are as in `bm.fit`.
    """
    check_model(model)
    return make_conditioned(
        prepare(model, gather(y, exog, trials, fill_exog), presample), parameters
    )
