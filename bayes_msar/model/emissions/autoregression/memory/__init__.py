"""Gaps under memory, where the values in a gap enter the later means as a forecast's do."""
