"""Chains, modes, jumps and diagnostics, for any target."""
