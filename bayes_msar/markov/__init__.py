"""Compiled recursions on a hidden Markov chain. They see only tables of log densities."""
