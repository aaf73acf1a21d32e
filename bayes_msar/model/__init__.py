"""What a model is: specification, parameters, prior, families and the prepared series."""
