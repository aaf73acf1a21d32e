"""Seasonal Markov-switching autoregressions.

The names in `__all__` are the public interface. Every other module path is private.
"""

from bayes_msar import datasets, plot
from bayes_msar.air.standards import Standard, standard
from bayes_msar.api.auto import auto
from bayes_msar.api.batch import batch
from bayes_msar.api.compare import compare, prior_sensitivity
from bayes_msar.api.condition import condition
from bayes_msar.api.evidence import evidence
from bayes_msar.api.fit import fit
from bayes_msar.api.morning import morning
from bayes_msar.api.sample import sample, sample_prior
from bayes_msar.api.simulate import Simulation, simulate
from bayes_msar.errors import ConvergenceWarning, InputError
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.emissions.families.own import Family
from bayes_msar.model.emissions.families.prior import HMMPrior
from bayes_msar.model.emissions.vector.prior import VectorPrior
from bayes_msar.model.parameters import HMMParameters, Parameters, VectorParameters
from bayes_msar.model.parts.regime import Regime
from bayes_msar.model.spec import HMM, MSAR
from bayes_msar.model.vector_spec import MSVAR
from bayes_msar.report.page import write_report
from bayes_msar.results.backtest import Backtest
from bayes_msar.results.base import Result
from bayes_msar.results.batch import Batch
from bayes_msar.results.comparison import Comparison
from bayes_msar.results.conditioned import Conditioned
from bayes_msar.results.estimate import Estimate
from bayes_msar.results.evidence import Evidence
from bayes_msar.results.forecast import Forecast
from bayes_msar.results.posterior import Posterior
from bayes_msar.results.saved import load
from bayes_msar.series.io.read import read_series, read_table
from bayes_msar.version import __version__

__all__ = [
    "HMM",
    "MSAR",
    "MSVAR",
    "Backtest",
    "Batch",
    "Comparison",
    "Conditioned",
    "ConvergenceWarning",
    "Estimate",
    "Evidence",
    "Family",
    "Forecast",
    "HMMParameters",
    "HMMPrior",
    "InputError",
    "Parameters",
    "Posterior",
    "Prior",
    "Regime",
    "Result",
    "Simulation",
    "Standard",
    "VectorParameters",
    "VectorPrior",
    "__version__",
    "auto",
    "batch",
    "compare",
    "condition",
    "datasets",
    "evidence",
    "fit",
    "load",
    "morning",
    "plot",
    "prior_sensitivity",
    "read_series",
    "read_table",
    "sample",
    "sample_prior",
    "simulate",
    "standard",
    "write_report",
]
