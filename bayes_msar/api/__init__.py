"""The public verbs: check the input, call an engine, label the answer."""
