"""Labelled, immutable results, and their files."""
