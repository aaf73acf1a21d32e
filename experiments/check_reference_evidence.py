"""The reference's evidence for Detroit, beside ours and beside plain importance sampling.

Importance sampling is unbiased whatever its proposal, and here has its own prior density. The
last column refits the reference's kind of estimator: a bridge whose Gaussian proposal is fitted
to the very draws that it then scores, which biases it downwards.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, gammaln, logsumexp, softmax

import bayes_msar as bm
from experiments.common import Study

study = Study("check_reference_evidence", __doc__.splitlines()[0])
facts = json.loads(
    (Path(__file__).parents[1] / "tests/reference/detroit_posterior.json").read_text()
)
y = np.log(bm.datasets.ozone()[facts["start"] :]).to_numpy()
SEASONAL_PRIOR = stats.multivariate_normal(np.zeros(23), (np.eye(23) - 1 / 24) / 0.1)


def flatten(draws):
    d = draws.stack(sample=("chain", "draw")).transpose("sample", ...)
    odds = np.log(d["transition"].values[..., :-1] / d["transition"].values[..., -1:])
    parts = [
        odds,
        d["intercept"],
        np.log(d["precision"]),
        2 * np.arctanh(d["pacf"]),
        d["seasonal"][..., :-1],
    ]
    return np.hstack([np.asarray(part).reshape(len(odds), -1) for part in parts])


def log_posterior(model, vector):
    m = model.regimes
    odds, intercept, noise, pacf, seasonal = np.split(
        vector, np.cumsum([m * (m - 1), m, m, m * model.order])
    )
    transition = softmax(np.c_[odds.reshape(m, m - 1), np.zeros(m)], axis=1)
    ar, seasonal = np.tanh(pacf.reshape(m, -1) / 2), seasonal.reshape(m, 23)
    ar[:, 0] *= 1 - ar[:, 1:].sum(axis=1)  # for orders 1 and 2
    weights = np.where(np.eye(m), m, 0.6)
    prior = (weights * np.log(transition) - gammaln(weights)).sum() + gammaln(
        weights.sum(axis=1)
    ).sum()
    prior += (np.log(0.3 / (2 * np.pi)) - 0.3 * (intercept - np.log(90)) ** 2).sum() / 2
    prior += (np.log(0.1 / (2 * np.pi)) - 0.1 * pacf**2).sum() / 2 + SEASONAL_PRIOR.logpdf(
        seasonal
    ).sum()
    prior += (noise - np.exp(noise) - np.log(2 * np.pi)).sum() / 2
    parameters = bm.Parameters(
        transition, intercept, np.exp(-noise / 2), ar, np.c_[seasonal, -seasonal.sum(axis=1)]
    )
    return prior + bm.condition(model, y, parameters, presample=2).log_likelihood


def log_weights(model, vectors, proposal):
    values = [log_posterior(model, vector) for vector in vectors]
    return values - proposal.logpdf(vectors) + gammaln(model.regimes + 1)


rows = {}
for case in facts["models"][: 1 if study.quick else None]:
    model = bm.MSAR(case["regimes"], case["order"], 24, season_start=2)  # the array starts at 22:00
    options = {
        "prior": bm.Prior(**facts["prior"]),
        "presample": 2,
        "labels": "precision",
    } | study.chains
    posterior = bm.sample(model, y, seed=1, **options)
    row = {"reference": case["log_marginal_likelihood"]}
    for method in ("chib-jeliazkov", "bridge"):
        evidence = bm.evidence(posterior, method, seed=1)
        row |= {
            method: evidence.log_marginal_likelihood,
            f"{method} error": evidence.standard_error,
        }
    vectors = flatten(posterior.draws)
    gaussian = stats.multivariate_normal(vectors.mean(axis=0), np.cov(vectors.T), seed=1)
    fresh = log_weights(model, gaussian.rvs(2 * len(vectors)), gaussian)
    row |= {
        "importance": logsumexp(fresh) - np.log(len(fresh)),
        "importance error": softmax(fresh).std() * len(fresh) ** 0.5,
    }
    own = log_weights(model, vectors, gaussian)
    estimate = np.median(own)
    for _ in range(100):
        estimate += np.log(expit(fresh - estimate).mean() / expit(estimate - own).mean())
    rows[model.regimes, model.order] = row | {"in-sample bridge": estimate}
study.table("evidence", pd.DataFrame(rows).T.rename_axis(["regimes", "order"]))
