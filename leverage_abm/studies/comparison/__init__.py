"""`compare`: policies against none, at equal leverage."""
