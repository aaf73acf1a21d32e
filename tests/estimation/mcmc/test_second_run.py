"""Where jumps do the mixing, a run in which chains stick teaches them, and is made again."""

from dataclasses import replace

import numpy as np
import pytest

import bayes_msar as bm
from bayes_msar.estimation.mcmc import tuning
from bayes_msar.estimation.mcmc.adaptation import Adaptation
from bayes_msar.numerics.threads import OutOfTime

MODEL, COUNTS = (
    bm.HMM(1, "negative_binomial"),
    np.random.default_rng(0).negative_binomial(3, 0.3, 200),
)


@pytest.fixture
def narrow_jumps(monkeypatch):
    """Warm-up has seen a third of the posterior's width, and no sweep comes to the rescue."""
    usual = Adaptation.run

    def run(adaptation):
        usual(adaptation)
        proposal = adaptation.kernel.proposal
        (part, *_), one = proposal.components, np.ones(1)
        narrow = replace(part, root=part.root / 3, inverse=part.inverse * 3)
        proposal = replace(proposal, components=[narrow], weights=one)
        adaptation.kernel = adaptation.kernel._replace(proposal=proposal, thorough=False, thin=1)

    monkeypatch.setattr(Adaptation, "run", run)
    monkeypatch.setattr(tuning, "RARELY", 0.0)
    monkeypatch.setattr(tuning, "MOST_SWEEPS", 4)


@pytest.fixture(scope="module")
def swept():
    return bm.sample(MODEL, COUNTS, jumps=False, seed=1).estimates()


def test_jumps_that_are_too_narrow_are_taught_again(swept, narrow_jumps, monkeypatch):
    table = (posterior := bm.sample(MODEL, COUNTS, seed=1)).estimates()
    error = np.hypot(*(fit["sd"] / fit["ess_bulk"] ** 0.5 for fit in (table, swept)))
    assert posterior.converged and ((table["mean"] - swept["mean"]) / error).abs().max() < 4
    assert (table["sd"] / swept["sd"]).dropna().between(0.85, 1.15).all()
    monkeypatch.setattr(tuning, "PATIENCE", ())
    with pytest.warns(bm.ConvergenceWarning, match="NOT converged"):
        bm.sample(MODEL, COUNTS, seed=1)


def test_the_first_run_stands_if_time_ends_before_the_second_is_whole(narrow_jumps, monkeypatch):
    usual, lessons = Adaptation.teach, []

    def teach(adaptation, rows, effort):
        lessons.append(rows)
        if len(lessons) > 1:  # the first is part of warm-up
            raise OutOfTime
        usual(adaptation, rows, effort)

    monkeypatch.setattr(Adaptation, "teach", teach)
    with pytest.warns(bm.ConvergenceWarning):
        posterior = bm.sample(MODEL, COUNTS, seed=1, time_limit=600)
    assert posterior.draws.sizes["draw"] == 1000 and posterior.settings["stopped"] == "time_limit"
