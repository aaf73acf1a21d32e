"""Maximum likelihood against statsmodels and hmmlearn."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from hmmlearn.hmm import GaussianHMM
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import bayes_msar as bm
from experiments.benchmarks import timing
from experiments.common import Study

study = Study("benchmark_em", __doc__)
warnings.simplefilter("ignore")


def fastest(work, repeats):
    return timing.fastest(work, 1 if study.quick else repeats)


y = bm.datasets.so2().interpolate().to_numpy()
lags = np.column_stack([y[4 - k : -k] for k in range(1, 5)])
ours, fit = fastest(lambda: bm.fit(bm.MSAR(3, 4), y, starts=1), 20)
peer = MarkovRegression(y[4:], 3, exog=lags, switching_variance=True)
rows = {}
for label, options in {"default": {}, "30 EM steps first": {"em_iter": 30}}.items():
    theirs, result = fastest(lambda options=options: peer.fit(cov_type="none", **options), 3)
    agree = fit.log_likelihood >= result.llf - 1e-3
    rows[f"MSAR(3, 4), statsmodels, {label}"] = (
        ours,
        theirs,
        fit.log_likelihood,
        result.llf,
        theirs / ours if agree else np.nan,
    )

filardo, hamilton = bm.datasets.filardo(), bm.MSAR(2, 4, form="mean", switching="intercept")
for name, y, z in (
    ("Hamilton", bm.datasets.gnp_growth(), None),
    ("Filardo", filardo["ip_growth"], filardo["leading_indicator"]),
):
    drivers = None if z is None else np.column_stack([np.ones(len(z)), z])
    peer = MarkovAutoregression(y.to_numpy(), 2, 4, switching_ar=False, exog_tvtp=drivers)
    for ours_starts, their_starts in ((1, 0), (24, 24)):
        fit_ours = partial(bm.fit, hamilton, y, transition_exog=z, starts=ours_starts)
        np.random.seed(0)
        ours, fit = fastest(fit_ours, 5)
        theirs, result = fastest(partial(peer.fit, cov_type="none", search_reps=their_starts), 2)
        ratio = theirs / ours if fit.log_likelihood >= result.llf - 1e-3 else np.nan
        rows[f"{name}, {ours_starts} start(s)"] = (
            ours,
            theirs,
            fit.log_likelihood,
            result.llf,
            ratio,
        )

chain = np.full((4, 4), 0.05) + 0.8 * np.eye(4)
truth = bm.HMMParameters(chain, {"mean": [0, 1, 2, 3], "sd": [1, 1, 1, 1]})
y = bm.simulate(bm.HMM(4), truth, 100_000, seed=1).values
start = bm.HMMParameters(
    np.full((4, 4), 0.1) + 0.6 * np.eye(4), {"mean": [-1, 1, 2, 4], "sd": [2] * 4}, [0.25] * 4
)


def our_steps(count):
    return bm.fit(bm.HMM(4, initial="free"), y, start=start, max_iterations=count).log_likelihood


def their_steps(count):
    hmm = GaussianHMM(
        4, n_iter=count, tol=0, init_params="", implementation="scaling", covars_prior=0
    )
    hmm.startprob_, hmm.transmat_ = start.initial.copy(), start.transition.copy()
    hmm.means_, hmm.covars_ = (
        start.emission["mean"][:, None].copy(),
        start.emission["sd"][:, None] ** 2,
    )
    return hmm.fit(y[:, None]).score(y[:, None])


# Differencing two run lengths leaves the iterations alone.
(ours, our_value), (theirs, their_value) = (
    ((long := fastest(lambda s=steps: s(45), 5))[0] - fastest(lambda s=steps: s(5), 5)[0], long[1])
    for steps in (our_steps, their_steps)
)
agree = abs(our_value - their_value) < 1e-3
rows["One EM iteration, hmmlearn"] = (
    ours / 40,
    theirs / 40,
    our_value,
    their_value,
    theirs / ours if agree else np.nan,
)
study.table(
    "em",
    pd.DataFrame(
        rows, ["ours_s", "peer_s", "our_log_likelihood", "peer_log_likelihood", "ratio"]
    ).T,
)
