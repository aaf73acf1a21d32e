import numpy as np, pandas as pd, bayes_msar as bm
OUTBREAKS = bm.HMM(2, "negative_binomial", order=2, cycles={"year": 2})
def simulated_weeks(length):
    truth = bm.HMMParameters([[0.96, 0.04], [0.15, 0.85]], {"mean": [4, 8], "size": [10, 6]}, ar=[[0.3, 0.1], [0.9, 0.2]], cycles=[[0.4, 0.7, 0, 0.1]] * 2, ar_cycles=[[0.1, 0.15, 0, 0]] * 2)
    index = pd.date_range("2000-01-03", periods=length, freq="W-MON")
    return pd.Series(bm.simulate(OUTBREAKS, truth, length, seed=1, index=index).values, index)
