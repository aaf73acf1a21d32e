"""Saved files as results."""

from typing import Any

from bayes_msar.files import Pathlike
from bayes_msar.model.emissions.families.own import Family
from bayes_msar.results.base import Result
from bayes_msar.results.conditioned import Conditioned
from bayes_msar.results.estimate import Estimate
from bayes_msar.results.posterior import Posterior
from bayes_msar.results.storage.netcdf import read_record


def load(path: Pathlike, *, family: Family | type[Family] | None = None) -> Any:
    """Open a file that a result's `save` wrote, in this release or any earlier one.

    A file holds no code, so a fit with a `family` of your own needs its class again.
    """
    kinds: dict[str, type[Result]] = {
        "posterior": Posterior,
        "estimate": Estimate,
        "conditioned": Conditioned,
    }
    return read_record(path, lambda record: kinds[record.kind]._from_record(record), family)
