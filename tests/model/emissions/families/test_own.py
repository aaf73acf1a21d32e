"""A user's family, against the built-in one that it copies."""

import math
import pickle

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats

import bayes_msar as bm
from bayes_msar.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")


class Normal(bm.Family):
    ranges = {"mean": (-math.inf, math.inf), "sd": (0, math.inf)}

    def log_density(self, y, mean, sd):
        return -0.5 * ((y - mean) / sd) ** 2 - np.log(sd * math.sqrt(2 * math.pi))

    def sample(self, rng, mean, sd):
        return rng.normal(mean, sd)


class Counts(bm.Family):
    ranges, support, discrete = {"rate": (2, 60)}, (0, math.inf), True

    def log_density(self, y, rate):
        return stats.poisson.logpmf(y, rate)

    def sample(self, rng, rate):
        return rng.poisson(rate)


NILE, QUAKES = bm.datasets.nile(), bm.datasets.earthquakes()


@pytest.mark.parametrize(
    ("own", "name", "y", "options"),
    [(Normal, "gaussian", NILE, {"trend": "linear"}), (Counts, "poisson", QUAKES, {})],
)
def test_it_fits_as_the_built_in_family_does(own, name, y, options):
    ours, theirs = (bm.fit(bm.HMM(2, family, **options), y, starts=6) for family in (own, name))
    assert ours.converged and ours.log_likelihood == pytest.approx(theirs.log_likelihood, abs=1e-4)
    assert_allclose(ours.estimates(), theirs.estimates(), rtol=0.02)
    assert_allclose(ours.fitted(), theirs.fitted(), atol=0.1 * y.std())
    assert (ours.residuals("forecast") - theirs.residuals("forecast")).abs().mean() < 0.05


def test_its_posterior_and_evidence_are_the_built_in_ones():
    prior, short = (
        bm.HMMPrior({"rate": stats.uniform(2, 58)}),
        dict(draws=300, warmup=200, thin=1, seed=0),
    )
    pair = [
        bm.sample(bm.HMM(2, family), QUAKES, prior=prior, **short) for family in (Counts, "poisson")
    ]
    ours, theirs = (post.estimates()[:2] for post in pair)
    errors = np.hypot(*(table["sd"] / table["ess_bulk"] ** 0.5 for table in (ours, theirs)))
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * errors).all()
    first, second = (bm.evidence(post, seed=0, draws=600) for post in pair)
    error = np.hypot(first.standard_error, second.standard_error)
    assert abs(first.log_marginal_likelihood - second.log_marginal_likelihood) < 4 * error < 0.5


def test_a_file_needs_its_class_again(tmp_path):
    fit = bm.fit(bm.HMM(2, Counts()), QUAKES, starts=2)
    fit.save(path := tmp_path / "fit.nc")
    for again in (bm.load(path, family=Counts), pickle.loads(pickle.dumps(fit))):
        assert again.model == fit.model and again.summary() == fit.summary()
    for family, cause in ((None, "'Counts'.*Hand its class"), (Normal, "the one given is")):
        with pytest.raises(bm.InputError, match=cause):
            bm.load(path, family=family)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ranges": {"ar": (0, 1)}}, "cannot be named 'ar'"),
        ({"ranges": {"rate": (1, 0)}}, "must rise"),
        ({"ranges": ["rate"]}, "needs log_density, sample, and ranges"),
        ({"support": (10, 99)}, "from 10 to 99.*position"),
        ({"log_density": lambda self, y, rate: 0.0}, "log_density must give an array"),
        ({"log_density": lambda self, y, rate: np.log(y - 7) - rate}, "not finite at the value"),
    ],
)
def test_mistakes_are_named(changes, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.fit(bm.HMM(1, type("Wrong", (Counts,), changes)), QUAKES)


def test_the_command_runs_the_file_that_it_is_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    NILE.to_csv("nile.csv")
    own = ["--own-family", f"{__file__}:Normal"]
    for line in (
        "fit nile.csv --family own --draws 30 --warmup 10 --no-jumps -o fit.nc",
        "report fit.nc",
    ):
        result = CliRunner().invoke(main, own + line.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
    assert "--own-family" in CliRunner().invoke(main, "summary fit.nc").output
