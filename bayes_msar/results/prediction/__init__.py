"""Forecasts, backtests, replicates and imputations, as arrays and tables."""
