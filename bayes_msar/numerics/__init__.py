"""Compiled recursions, and how we use Numba and threads."""
