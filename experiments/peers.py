"""What an analyst would use instead: a ridge regression, or LightGBM quantiles, for each horizon.

Both see the last three values, the values one and two days before the target, means over 6, 24
and 168 hours, and the hour. Weather enters at the target, as its change since the origin, and as a
daily mean.
"""

import numpy as np
import pandas as pd

LEVELS = (np.arange(19) + 0.5) / 19


def crps_of_draws(draws: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """Against one sample that serves every case."""
    ordered, count = np.sort(draws), len(draws)
    spread = ordered @ (2 * np.arange(1, count + 1) - count - 1) / count**2
    return np.abs(ordered - actual[:, None]).mean(axis=1) - spread


def features(y: pd.Series, usual: pd.Series, weather: pd.DataFrame | None, horizon: int):
    """A row a target. Gaps take the latest departure from the hourly profile."""
    departure = y - usual[y.index.hour].to_numpy()
    filled = departure.ffill().fillna(0.0)
    columns = [filled.shift(horizon + k) for k in range(3)]
    columns += [filled.shift(24 * (k + (horizon - 1) // 24)) for k in (1, 2)]
    columns += [departure.rolling(w, min_periods=1).mean().shift(horizon) for w in (6, 24, 168)]
    if weather is not None:
        columns += [weather, weather - weather.shift(horizon), weather.rolling(24, 1).mean()]
    return pd.concat(columns, axis=1).fillna(0.0).to_numpy(), departure.to_numpy()


def ridge(x, target, hour, new_x, new_target, new_hour):
    """Effects vary over the day by one harmonic, and errors are those of neighbouring hours."""
    from sklearn.linear_model import RidgeCV

    def expand(values, hours):
        values, angle = (values - x.mean(axis=0)) / x.std(axis=0), hours[:, None] * np.pi / 12
        return np.hstack(
            [values, values * np.sin(angle), values * np.cos(angle), np.eye(24)[hours]]
        )

    model = RidgeCV(np.geomspace(1, 300, 6)).fit(expand(x, hour), target)
    errors = target - model.predict(expand(x, hour))
    misses, out = new_target - model.predict(expand(new_x, new_hour)), np.empty(len(new_x))
    for h in range(24):
        near = errors[(hour - h + 1) % 24 <= 2]
        out[new_hour == h] = crps_of_draws(near, misses[new_hour == h])
    return out


def boosting(x, target, hour, new_x, new_target, new_hour):
    from lightgbm import LGBMRegressor

    settings = {"n_estimators": 150, "learning_rate": 0.05, "num_leaves": 8, "verbose": -1}
    quantiles = [
        LGBMRegressor(objective="quantile", alpha=level, min_child_samples=40, n_jobs=1, **settings)
        .fit(np.column_stack([x, hour]), target)
        .booster_.predict(np.column_stack([new_x, new_hour]))
        for level in LEVELS
    ]
    misses = new_target[:, None] - np.sort(quantiles, axis=0).T
    return 2 * np.maximum(LEVELS * misses, (LEVELS - 1) * misses).mean(axis=1)


def climatology(x, target, hour, new_x, new_target, new_hour):
    out = np.empty(len(new_x))
    for h in range(24):
        out[new_hour == h] = crps_of_draws(target[hour == h], new_target[new_hour == h])
    return out


def score(peer, train, test, weather, new_weather, horizon: int) -> pd.Series:
    """The CRPS of each observed value of `test`, forecast from `horizon` steps before."""
    usual, arguments = train.groupby(train.index.hour).mean(), []
    for y, known in ((train, weather), (test, new_weather)):
        x, target = features(y, usual, known, horizon)
        seen = ~np.isnan(target) & (np.arange(len(y)) >= horizon + 2)
        arguments += [x[seen], target[seen], y.index.hour.to_numpy()[seen]]
    return pd.Series(peer(*arguments), test.index[seen])
