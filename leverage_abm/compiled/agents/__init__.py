"""The compiled form of the models that have agents."""
