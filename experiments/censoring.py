"""30% of values under a limit: half the limit in their place, against `detection_limit`."""

import warnings

import numpy as np
import pandas as pd

import bayes_msar as bm
from experiments.common import Study

study = Study("censoring", __doc__)
warnings.simplefilter("ignore", bm.ConvergenceWarning)
model = bm.MSAR(2, 1, transform="log")
truth = bm.Parameters([[0.95, 0.05], [0.1, 0.9]], [0, 0.9], [0.4, 0.7], [[0.6], [0.4]])
known = bm.condition(model, [1.0, 1.0], truth).estimates()["value"].filter(regex="^(int|sigma|ar)")
limit = np.quantile(bm.simulate(model, truth, 100_000, seed=0).values, 0.3)
chains = study.chains or {"draws": 300, "warmup": 150, "chains": 2, "thin": 3, "jumps": False}
rows, covered = [], []
for seed in range(2 if study.quick else 100):
    y = bm.simulate(model, truth, 600, seed=seed + 1).values
    y = y[np.argmax(y > limit) :]
    options = {"seed": seed, "labels": "level", **chains}
    fits = {
        "half": bm.sample(model, np.where(y > limit, y, limit / 2), **options),
        "limit": bm.sample(model, y, detection_limit=limit, **options),
    }
    for name, post in fits.items():
        table = post.estimates().loc[known.index]
        inside = known.between(table["lower"], table["upper"])
        rows.append(
            pd.DataFrame({"method": name, "bias": table["mean"] - known, "coverage": inside})
        )
    if seed % 10 == 0:
        table = fits["limit"].impute()
        covered += list(pd.Series(y)[table.index].between(table["lower"], table["upper"]))
table = pd.concat(rows).groupby(["parameter", "method"]).mean().unstack()
table["truth", ""] = known
study.table("parameters", table.round(3))
study.text(
    "values", f"90% intervals held {np.mean(covered):.1%} of {len(covered)} censored values."
)

# How far the two likelihoods are from exact, on a summer of real hours.
y, errors = bm.datasets.ozone()[: 24 * 15 if study.quick else None], {}
for name, model, limit in (
    ("t noise", bm.MSAR(2, 2, 24, noise="student"), None),
    ("t noise, block=1", bm.MSAR(2, 2, 24, block=1, noise="student"), None),
    ("10% under a limit", bm.MSAR(2, 2, 24), y.quantile(0.1)),
    ("30% under a limit", bm.MSAR(2, 2, 24), y.quantile(0.3)),
):
    fit = bm.fit(model, y, detection_limit=limit, starts=2)
    inference = next(fit._each())
    rough, particles = inference.log_likelihood, inference._particles()
    runs = [
        particles._run(
            1000 if study.quick else 50_000, np.random.default_rng(k), 0, np.zeros(0, int), 0
        )[0]
        for k in range(1, 9)
    ]
    long = np.logaddexp.reduce(runs) - np.log(8)
    errors[name] = {
        "mixture_filter": rough - long,
        "reported": fit.log_likelihood - fit._prepared.log_jacobian - long,
        "likelihood_error": fit.likelihood_error,
        "error_of_long_run": np.std(runs, ddof=1) / 8**0.5,
    }
study.table("likelihood_error", pd.DataFrame(errors).T.round(3))
