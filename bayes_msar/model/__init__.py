"""A model as users write it, and as parts on a series."""
