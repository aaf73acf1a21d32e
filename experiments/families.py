"""Every family: recovery and pseudo-residuals, then the earthquake counts."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayes_msar as bm
from experiments.common import Study

EMISSIONS = {
    "gaussian": {"mean": [-1, 2], "sd": [0.6, 1.2]},
    "poisson": {"rate": [2, 7]},
    "exponential": {"rate": [3, 0.3]},
    "binomial": {"probability": [0.15, 0.5]},
    "gamma": {"shape": [2, 9], "rate": [2, 1.5]},
    "beta": {"a": [2, 9], "b": [9, 6]},
    "lognormal": {"meanlog": [0, 1.5], "sdlog": [0.4, 0.6]},
    "logistic": {"location": [-2, 2], "scale": [0.5, 0.9]},
    "negative_binomial": {"mean": [2, 15], "size": [3, 6]},
    "zero_inflated_poisson": {"rate": [3, 10], "zero": [0.4, 0.1]},
}
study = Study("families", __doc__)
rng, rows = np.random.default_rng(1), {}
panels = plt.subplots(2, 5, figsize=(17, 6.5), layout="constrained")[1].flat
for (family, emission), ax in zip(EMISSIONS.items(), panels, strict=True):
    model, truth = bm.HMM(2, family), bm.HMMParameters([[0.9, 0.1], [0.2, 0.8]], emission)
    scores, residuals = [], []
    for _ in range(1 if study.quick else 50):
        trials = rng.integers(5, 20, 1000) if family == "binomial" else None
        y = bm.simulate(model, truth, 1000, trials=trials, seed=int(rng.integers(2**32))).values
        y[rng.random(1000) < 0.05] = np.nan
        fit = bm.fit(model, y, trials=trials, starts=4)
        scores += [
            (fit.parameters.emission[k] - v) / fit.standard_errors.emission[k]
            for k, v in emission.items()
        ]
        residuals.append(fit.residuals("pseudo"))
    pooled = pd.concat(residuals)
    rows[family] = {
        "coverage_95": (np.abs(scores) < 1.96).mean(),
        "residual_mean": pooled.mean(),
        "residual_sd": pooled.std(),
    }
    bm.plot.residual_qq(fit, ax, kind="pseudo").set_xlabel(f"Normal quantile ({family})")
study.figure("pseudo_residuals")
study.table("recovery", pd.DataFrame(rows).T)

choice = bm.compare(bm.datasets.earthquakes(), range(1, 5), family="poisson", method="em")
study.table("earthquakes", choice.table.set_index("regimes")[["log_likelihood", "aic", "bic"]])
study.text("summary", choice.best.summary())
bm.plot.series(choice.best)
study.figure("earthquakes")
