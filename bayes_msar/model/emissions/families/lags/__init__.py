"""Counts that depend on their own past, which takes loops over time."""
