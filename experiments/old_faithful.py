"""The geyser paper, on its own data with its own eleven values removed."""

import numpy as np
import pandas as pd

import bayes_msar as bm
from experiments.common import Study

study = Study("old_faithful", __doc__)
y = bm.datasets.old_faithful()
y.loc[[20, 34, 35, 36, 52, 78, 90, 91, 92, 93, 94]] = np.nan

choice = bm.compare(
    y, range(1, 5), family="gaussian", method="em", starts=4 if study.quick else None
)
table = choice.table.set_index("regimes")[["log_likelihood", "aic", "bic", "converged"]]
table.insert(0, "paper_log_likelihood", [-142.62739, -125.91443, -125.91442, -125.91443])
study.table("models", table)

model, fit = bm.HMM(2), choice.results[1]
printed = bm.HMMParameters(
    [[0, 1], [0.2318, 0.7682]], {"mean": [1.6263, 3.4786], "sd": np.sqrt([0.0470, 0.5546])}
)

# The paper's M step sums over the 96 observed values but divides by the weights of all 107
# times. Iterating that from the true maximum leads to its printed means and variances.
slipped = fit.parameters
for _ in range(200):
    weights = bm.condition(model, y, slipped).regime_probabilities()
    mean = weights.mul(y, axis=0).sum() / weights.sum()
    variance = (
        weights * np.subtract.outer(y.to_numpy(), mean.to_numpy()) ** 2
    ).sum() / weights.sum()
    leaving = weights[0][1:].sum() / weights[1][:-1].sum()  # regime 0 never repeats
    slipped = bm.HMMParameters(
        [[0, 1], [leaving, 1 - leaving]], {"mean": mean, "sd": np.sqrt(variance)}
    )

columns = {}
for name, parameters in (
    ("printed", printed),
    ("paper's M step", slipped),
    ("maximum", fit.parameters),
):
    known = bm.condition(model, y, parameters)
    columns[name] = pd.concat(
        [known.estimates()["value"][:8], pd.Series({"log-likelihood": known.log_likelihood})]
    )
study.table("estimates", pd.DataFrame(columns))
study.text("summary", fit.summary())
bm.plot.series(fit)
study.figure("series")
