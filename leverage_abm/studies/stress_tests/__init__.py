"""`stress`: a shock to a model, beside the same runs without it."""
