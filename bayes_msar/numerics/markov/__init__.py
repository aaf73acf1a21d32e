"""Compiled recursions over hidden regimes. They see only tables of log densities."""
