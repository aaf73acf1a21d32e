"""Saved files. They hold numbers and JSON, so loading runs no code."""
