"""The manual's table of what combines is true, cell by cell."""

import re
from pathlib import Path

import numpy as np
import pytest

import bayes_msar as bm

PAGE = (Path(__file__).parents[2] / "docs" / "model.md").read_text()
HEADER, _, *ROWS = [
    [cell.strip() for cell in line.strip("|").split("|")]
    for line in re.findall(r"^\|.*", PAGE.partition("## What combines")[2], re.MULTILINE)
]
EMISSIONS = {
    "Normal": lambda **options: bm.MSAR(2, 1, transform=0.5, **options),
    "Memory": lambda **options: bm.MSAR(2, 1, 4, memory=4, harmonics=1, **options),
    "Student": lambda **options: bm.MSAR(2, 1, noise="student", memory=4, **options),
    "Far": lambda **options: bm.MSAR(2, 1, lags=3, seasonal_memory={4: 2}, **options),
    "Moving": lambda **options: bm.MSAR(
        2, 1, transform="log", variance="garch", switching=["intercept", "sigma"], **options
    ),
    "Switching": lambda **options: bm.MSAR(2, 1, form="mean", **options),
    "Several": lambda **options: bm.MSVAR(2, 1, transform="log", **options),
    "A": lambda **options: bm.HMM(2, "lognormal", switching=["meanlog", "sdlog"], **options),
    "Counts": lambda **options: bm.HMM(
        2, "negative_binomial", order=1, switching=["mean"], **options
    ),
}
SLOW = ("Moving", "Counts")
MOVES = {"Forbidden moves": [[1, 1], [1, 0]], "Change points": "forward"}
CELLS = [
    (re.search(r"\w+", row[0])[0], column, cell == "yes")
    for row in ROWS
    for column, cell in zip(HEADER[1:], row[1:], strict=True)
]


def check_the_evidence(post, fit, y, given, settings):
    """Dropping the last value must change it by what the shorter fit's draws predict for that."""
    cut = {name: part[:-1] if np.ndim(part) else part for name, part in given.items()}
    shorter = bm.sample(post.model, y[:-1], prior=post.prior, **settings, **cut)
    whole, part = (bm.evidence(each, "bridge", draws=600, seed=0) for each in (post, shorter))
    predicted = shorter.apply(y, **given).log_scores().iloc[-1]
    error = np.hypot(whole.standard_error, part.standard_error)
    gain = whole.log_marginal_likelihood - part.log_marginal_likelihood
    # A twentieth of a nat is for the average over 200 draws behind the prediction.
    assert abs(gain - predicted) < 4 * np.hypot(error, 0.05)
    # Each parameter costs about half the log of the length, 2.4 nats.
    assert 1 < (fit.log_likelihood - whole.log_marginal_likelihood) / fit.parameter_count < 4


@pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
@pytest.mark.parametrize(
    ("emission", "option", "works"),
    [pytest.param(*cell, marks=[pytest.mark.slow] * (cell[0] in SLOW)) for cell in CELLS],
)
def test_each_pair_works_or_is_refused(emission, option, works, tmp_path):
    rng = np.random.default_rng(0)
    y, x = np.exp(rng.normal(np.repeat([1, 2], 60), 0.3)), rng.normal(size=123)
    terms = {"cycles": {7: 1}, "trend": "linear"} if option == "Cycles, trend" else {}
    model = EMISSIONS[emission](moves=MOVES.get(option), **terms)
    # Large counts, so that a short chain tells the regimes from a trend as in the other rows
    y = (20 * y).round() if emission == "Counts" else y
    name = {"Driven moves": "transition_exog", "Covariates": "exog"}.get(option)
    given, ahead = ({name: part} if name else {} for part in (x[:120], x[120:]))
    given |= {"detection_limit": np.quantile(y, 0.03)} if option == "Detection limit" else {}
    y[[20, 21, 70] if option == "Gaps" else []] = np.nan
    if emission == "Several":
        y = np.column_stack([y, np.exp(rng.normal(np.repeat([1, 2], 60), 0.3))])
    if not works:
        with pytest.raises(bm.InputError, match="cannot"):
            bm.fit(model, y, **given)
        return
    fit = bm.fit(model, y, starts=2, **given)
    again = bm.condition(model, y, fit.parameters, **given)
    assert again.log_likelihood == pytest.approx(fit.log_likelihood)
    short = dict(draws=300, warmup=50, chains=1, thin=2, jumps=False, seed=0)
    post = bm.sample(model, y, **short, **given)
    check_the_evidence(post, fit, y, given, short)
    post.save(tmp_path / "fit.nc")
    kept, loaded = (
        fitted.forecast(3, seed=0, paths=20, **ahead).paths
        for fitted in (post, bm.load(tmp_path / "fit.nc"))
    )
    assert kept.equals(loaded) and np.isfinite(kept).all(axis=None)
