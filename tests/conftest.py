import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import bayes_msar as bm
from bayes_msar.model.emissions.autoregression.terms import assemble

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

TWO = bm.Parameters(
    transition=[[0.95, 0.05], [0.1, 0.9]], intercept=[0, 2], sigma=[0.5, 1.2], ar=[[0.6], [0.2]]
)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Each day's first import of ArviZ 0.x writes a file, which fails if workers do it at once."""
    import arviz  # noqa: F401


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def two_regimes(length=400, seed=0, missing=0.0):
    y = bm.simulate(bm.MSAR(2, 1), TWO, length, seed=seed).values
    y[1:][np.random.default_rng(seed).random(length - 1) < missing] = np.nan
    return y


def means(posterior, name):
    return posterior.draws[name].mean(("chain", "draw")).to_numpy()


@pytest.fixture(scope="session")
def short():
    return reference("short_series_exact")


@pytest.fixture(scope="session")
def ozone_month():
    return bm.datasets.ozone()["2023-06-01":"2023-07-10"]


@pytest.fixture(scope="session")
def ozone_posterior(ozone_month):
    model = bm.MSAR(2, 1, 24, transform="log")
    return bm.sample(model, ozone_month, draws=300, warmup=200, seed=1)


@pytest.fixture(scope="session")
def ozone_fit(ozone_month):
    return bm.fit(bm.MSAR(2, 1, 24, transform="log"), ozone_month)


def theta_of(known):
    """A result's parameters as compiled code takes them."""
    return assemble(known._values, known._prepared.transitions.probabilities(known._values))
