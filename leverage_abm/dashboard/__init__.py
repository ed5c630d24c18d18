"""The live dashboard. `page` needs the viz extra; the state behind it, in `session`, does not."""
