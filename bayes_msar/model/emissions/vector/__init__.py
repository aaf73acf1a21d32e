"""The emission of several series: a vector autoregression, run on the scalar filter."""
