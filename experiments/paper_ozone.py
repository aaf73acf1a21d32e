"""The ozone paper's printed estimates and its pattern of gaps."""

import numpy as np

import bayes_msar as bm

MODEL, LENGTH = bm.MSAR(3, 2, 24), 4392
_SEASONAL = np.array(
    """
    0.055 0.030 0.199 0.026 -0.123 -0.299 -0.363 0.002 0.153 0.219 0.200 0.232
    0.189 0.134 0.111 0.098 0.044 -0.023 -0.150 -0.312 -0.256 0.015 0.032 -0.037
    0.078 0.235 0.133 0.018 -0.110 -0.600 -0.557 -1.564 0.175 0.356 0.288 0.255
    0.246 0.180 0.213 0.097 0.038 -0.077 -0.433 -0.486 -0.121 0.073 -0.022 0.031
    -0.620 -0.456 -0.372 -0.580 -1.338 -0.242 0.510 -0.253 0.562 0.507 0.434 0.475
    0.662 0.367 0.104 0.195 0.136 1.628 -0.390 -0.551 -1.640 0.667 0.388 1.415
    """.split(),  # noqa: SIM905
    dtype=float,
).reshape(3, 24)
ESTIMATES = bm.Parameters(
    transition=[[0.734, 0.227, 0.039], [0.242, 0.714, 0.044], [0.151, 0.514, 0.335]],
    intercept=[0.701, 0.558, 0.830],
    sigma=np.array([18.769, 4.006, 0.333]) ** -0.5,
    ar=[[0.832, -0.001], [0.862, -0.039], [0.496, 0.160]],
    seasonal=_SEASONAL - _SEASONAL.mean(axis=1, keepdims=True),
)
# The paper gives counts and totals: 37 in 21 short gaps, 311 in 8 of 13 to 75, and one of 201.
GAPS = [1] * 12 + [2] * 4 + [3] * 3 + [4] * 2 + [13, 20, 27, 33, 41, 48, 54, 75, 201]


def gaps(rng: np.random.Generator) -> np.ndarray:
    """549 missing steps, their gaps placed at random."""
    lengths, missing = rng.permutation(GAPS), np.zeros(LENGTH, dtype=bool)
    before = np.sort(rng.choice(np.arange(3, LENGTH - sum(GAPS)), len(GAPS), replace=False))
    for stop, length in zip(before + lengths.cumsum(), lengths, strict=True):
        missing[stop - length : stop] = True
    return missing
