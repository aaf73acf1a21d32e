"""Choosing a model by its forecasts of held-out stretches."""
