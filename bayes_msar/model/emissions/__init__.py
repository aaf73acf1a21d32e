"""The law of the values given the regime, one folder for each kind of model."""
