"""Filardo's model, two famous breaks, and weather as a driver of the moves."""

import pandas as pd

import bayes_msar as bm
from experiments import stations
from experiments.common import Study

study = Study("transitions", __doc__, stations.HELP)
model, filardo = bm.MSAR(2, 4, form="mean", switching="intercept"), bm.datasets.filardo()

y, z, scores = filardo["ip_growth"], filardo["leading_indicator"], {}
for name, drivers in (("fixed", None), ("driven", z)):
    post = bm.sample(model, y, transition_exog=drivers, seed=1, labels="intercept", **study.chains)
    scores[name] = bm.evidence(post, "bridge", seed=1, draws=200 if study.quick else None)
    study.text(f"filardo_{name}", f"{scores[name]}, converged: {post.converged}")
study.table("filardo", post.beside(bm.fit(model, y, transition_exog=z)))
bm.plot.transitions(post)
study.figure("filardo")

for name, y, options in (
    ("nile", bm.datasets.nile(), {"orders": 0, "switching": ["intercept"]}),
    ("coal", bm.datasets.coal_disasters(), {"family": "poisson"}),
):
    choice = bm.compare(y, [1, 2, 3, 4], moves="forward", **options, **study.chains)
    study.table(name, choice.table[["regimes", "log_bayes_factor", "standard_error", "converged"]])
    study.table(f"{name}_break", choice.results[1].change_points().nlargest(3, 1))
    bm.plot.change_points(choice.results[1])
    study.figure(name)

skill = {}
for file in study.files:
    years = stations.summers(file)
    for year in sorted(years)[:-1]:
        (y, x), (later, ahead) = (
            (years[k]["o3"], stations.weather(years[k])) for k in (year, year + 1)
        )
        shared = ("intercept", "ar", "seasonal", "sigma", "memory")
        shape = dict(block=1, transform=0.6, floor=0, memory=(3, 8, 16, 24, 168), harmonics=1)
        model = bm.MSAR(2, 2, 24, switching=shared, **shape)
        prior = bm.Prior.from_data(y, 0.6, exog_precision=900)
        short = dict(prior=prior, seed=1, draws=100, warmup=100, chains=2, thin=4, jumps=False)
        for name, z, future in (("fixed", None, None), ("driven", x, ahead)):
            post = bm.sample(model, y, exog=x, transition_exog=z, **short)
            scored = post.backtest(
                later, [1, 3, 6, 12, 24], exog=ahead, transition_exog=future, paths=200
            )
            skill.setdefault(name, {})[f"{file.stem} {year}"] = 1 - scored.scores["skill"].mean()
if skill:
    study.table("weather_as_a_driver", pd.DataFrame(skill))
