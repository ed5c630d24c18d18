"""The two models with agents. Start with `model`, `bank`, `trader`, `market` and `estimators`."""
