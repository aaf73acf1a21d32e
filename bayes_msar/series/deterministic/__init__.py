"""Terms that follow from the time alone: a trend, cycles and holidays."""
