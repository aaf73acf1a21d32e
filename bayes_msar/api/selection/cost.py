"""What a model costs to sample, from its shape alone. A clock would not repeat with a seed."""

from bayes_msar.model.spec import Model
from bayes_msar.series.data import Data

_YEAR = 8784  # steps. A longer series is allowed more in proportion.
_WORK = 1.7e8  # for a sampler's whole run: about 25 seconds
_FEWEST_SWEEPS = 6000  # that a run with anything to search or adapt may need
_CHEAP = 5500  # a sweep, up to which a model may be taken for its one-step densities alone
_PYTHON = 11_000  # a sweep that is not compiled


def sweep_cost(model: Model, data: Data) -> float:
    """In tenths of a microsecond, roughly, and for at most a year of hours."""
    emission = model._emission(data)
    terms, regimes = emission.regressors, model.regimes
    columns = terms.spans["ar"].stop + terms.order * (len(data.names) - 1)
    steps = min(len(data.values), _YEAR) * len(data.names)
    if emission.discrete:
        return _PYTHON + steps * regimes * (1 + (columns / 20) ** 2)
    repeating = max((span.stop - span.start for span in terms.cycle_spans), default=0)
    products = ((columns - repeating * (repeating >= 24)) / 50) ** 2 + columns / 200
    each = 0.1 + 0.2 / model.block + 0.5 * (model.noise == "student")
    if getattr(model, "variance", None):
        return _PYTHON + steps * regimes * (each + 0.5 + 3 * products)
    return steps * (regimes * each + products)


def _jumps_mostly(model: Model) -> bool:
    """Jumps spare a model with a moving variance and few parameters most of its sweeps."""
    return bool(getattr(model, "variance", None)) and model.period <= 12


def is_cheap(model: Model, data: Data) -> bool:
    return sweep_cost(model, data) <= _CHEAP * (4 if _jumps_mostly(model) else 1)


def allowance(model: Model, data: Data) -> float:
    """The most sweeps that its run gets, if a simpler model stands by. Jumps count among them."""
    saving = 0.8 * _PYTHON * _jumps_mostly(model)  # they are scored many at once
    return _WORK / (sweep_cost(model, data) - saving + _PYTHON / 10)


def is_affordable(model: Model, data: Data) -> bool:
    return allowance(model, data) >= _FEWEST_SWEEPS
