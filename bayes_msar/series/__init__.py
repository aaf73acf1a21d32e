"""A user's data on a regular grid, and laid out as arrays."""
