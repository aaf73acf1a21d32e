import os
import subprocess
import sys

import pytest

import bayes_msar as bm
from tests.joint_distribution import BREAKS, largest_drift

LIMIT = 4.5  # standard errors; some 30 statistics pass it by chance once in 5000 runs


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (bm.MSAR(2, 2, 3), {}),
        (bm.MSAR(3, 2, 3, block=1), {"symmetric": False, "covariates": 1}),
        (bm.MSAR(2, 2, 3, block=2, switching=["intercept", "sigma"]), {"covariates": 2}),
        (bm.MSAR(2, 2, 3, switching=["ar", "seasonal", "exog"]), {"covariates": 1}),
        (bm.MSAR(2, 2, 3, block=2), {"covariates": 7}),  # enough columns to be packed
    ],
    ids=str,
)
def test_the_sweep_keeps_the_joint_distribution(model, options):
    assert largest_drift(model, trials=8000, **options) < LIMIT


@pytest.mark.parametrize("broken", ["nothing", *BREAKS])
@pytest.mark.slow
def test_a_broken_acceptance_ratio_is_caught(broken):
    command = [sys.executable, "-m", "tests.joint_distribution", broken]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    drift = float(subprocess.check_output(command, env=environment, text=True))
    assert (drift > LIMIT) == (broken in BREAKS), drift
