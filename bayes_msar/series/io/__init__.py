"""Users' tables, in and out, as plain pandas objects."""
