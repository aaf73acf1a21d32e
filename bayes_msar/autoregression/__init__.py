"""Compiled arithmetic of a switching autoregression: regression, gaps and prediction."""
