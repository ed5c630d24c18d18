"""`calibrate`: a model fitted to prices, and the test of that fit."""
