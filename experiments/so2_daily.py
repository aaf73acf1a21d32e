"""The restoration paper: MSARs of daily SO2. Marylebone Road stands in for Bergamo."""

import pandas as pd

import bayes_msar as bm
from experiments.common import Study

study = Study("so2_daily", __doc__)
whole = bm.datasets.so2("daily")[-300 if study.quick else 0 :]
y, week = whole[:-7], whole[-7:]
starts = 2 if study.quick else None
grid = (range(1, 3), range(2)) if study.quick else (range(1, 5), range(6))
choice = bm.compare(y, *grid, method="em", starts=starts)
study.text("choice", choice.summary())

integrated = choice.best
restored = bm.fit(
    integrated.model, y, missing="restore", presample=integrated.presample, starts=starts
)
study.text("summary", restored.summary())
gaps = integrated.impute()[["mean", "lower", "upper"]].assign(restored=restored.restored)
gaps.to_csv(study.folder / "gaps.csv")
study.table(
    "gaps_compared",
    (gaps["restored"] - gaps["mean"]).abs().agg(["mean", "max"]).to_frame("difference"),
)

completed = restored.apply(restored.restored)
paths = pd.DataFrame(
    {method: completed.decode(method) for method in ("backward", "viterbi", "marginal")}
)
paths.to_csv(study.folder / "chain.csv")
study.table("chain_agreement", paths.eq(paths["backward"], axis=0).mean().to_frame("with_backward"))

forecasts = pd.DataFrame(
    {method: completed.point_forecast(7, method) for method in ("chain", "weighted")}
)
errors = forecasts.sub(week, axis=0)
study.table("week_ahead", forecasts.assign(actual=week))
scores = {
    "mse": (errors**2).mean(),
    "mae": errors.abs().mean(),
    "correlation": forecasts.corrwith(week),
}
study.table("week_ahead_scores", pd.DataFrame(scores))
for name in ("series", "gaps", "forecast"):
    getattr(bm.plot, name)(integrated)
    study.figure(name)
