"""Seasonal Markov-switching autoregressions.

The names in `__all__` are the public interface. Every module path below it is private.
"""

from bayes_msar import datasets
from bayes_msar.errors import ConvergenceWarning, InputError
from bayes_msar.model.parameters import HMMParameters, Parameters
from bayes_msar.model.prior import Prior
from bayes_msar.model.spec import HMM, MSAR
from bayes_msar.results.backtest import Backtest
from bayes_msar.results.base import Result
from bayes_msar.results.conditioned import Conditioned
from bayes_msar.results.estimate import Estimate
from bayes_msar.results.forecast import Forecast
from bayes_msar.results.posterior import Posterior
from bayes_msar.results.storage import load
from bayes_msar.verbs.condition import condition
from bayes_msar.verbs.fit import fit
from bayes_msar.verbs.sample import sample
from bayes_msar.verbs.simulate import Simulation, simulate
from bayes_msar.version import __version__
from bayes_msar.verbs.evidence import evidence
from bayes_msar.results.evidence import Evidence
